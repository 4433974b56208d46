"""Every file in the state folder, as a power cut may leave it."""

import os
import random
import shutil
import struct

import psutil
import pytest
import requests

from edge_app.observer.history import History
from edge_app.observer.manifests.video_store import VideoStore
from edge_app.supervisor.cache_check import check_cache, is_whole
from tests.support.manifests import body_of
from tests.support.sites import under_host, write_config
from tests.support.stack import Site, eventually, running_edge, watchers

VIEW = {8, 9}
DAMAGES = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) * 3 // 4],
    "zeros": lambda content: bytes(len(content) or 99),
    "rubbish": lambda content: random.Random(1).randbytes(len(content) or 99),
    "other JSON": lambda content: b'[1, {"name": 2}]',
}
LARGE = b"T" * 100_000


def flags(origin):
    return [f"--origin={origin.url}", "--predictor=same", "--horizon=1", "--overfetch=50", "--observers=1"]


@pytest.fixture(scope="module")
def used(origin, tmp_path_factory):
    """A site that has been watched, and the state folder with all that is in it while a node runs and after."""
    folder = tmp_path_factory.mktemp("used")
    with running_edge(folder / "state", *flags(origin)) as edge:
        (site := Site(origin, edge)).open()
        site.serve("large.m4s", LARGE)
        site.get("large.m4s")
        site.watch(5, VIEW)
        eventually(lambda: watchers(site))  # two segments read at once would give a view of the later one only
        site.watch(6, VIEW)
        ignored = shutil.ignore_patterns("*.sock", "*.draft", "cache", "videos")
        shutil.copytree(folder / "state/run", folder / "run", ignore=ignored)
    shutil.copytree(folder / "run", folder / "state/run", dirs_exist_ok=True)
    (folder / "state/run/viewport").mkdir()
    for name in ("disk/full.on", "viewport/counts.json", "viewport/1.session", "viewport/1.json", "health-app.json"):
        (folder / "state/run" / name).write_text("{}")
    return site, folder / "state"


@pytest.fixture
def state(used, tmp_path):
    return shutil.copytree(used[1], tmp_path / "state", ignore=shutil.ignore_patterns("*.sock"))


def large_entry(state):
    return max(state.glob("cache/*/*"), key=lambda file: file.stat().st_size)


def damage_every_file(state, damage):
    for file in state.rglob("*"):
        if file.is_file() and not file.is_symlink():
            file.write_bytes(DAMAGES[damage](file.read_bytes()))


@pytest.mark.parametrize("damage", ["cut short", "rubbish"])
def test_a_node_works_with_every_file_damaged(used, state, origin, start_edge, damage):
    damage_every_file(state, damage)
    site, _ = used
    site.edge = edge = start_edge(*flags(origin))
    assert site.get("large.m4s").content == LARGE
    assert site.get("t8-q2-5.m4s").content == body_of(f"{site.at_origin}t8-q2-5.m4s")
    assert b"</html>" in requests.get(f"{edge.url}/_viewahead/player/").content
    site.open()
    origin.calls.clear()
    site.watch(20, VIEW)
    site.await_prefetch("t8-q2-21.m4s")
    assert site.get("large.m4s").headers["X-Cache"] == "HIT"
    for path in ("/healthz", "/readyz", "/metrics", "/api/stats", "/api/history"):
        assert requests.get(edge.admin_url + path).status_code == 200
    assert "run/secret is damaged" in edge.stderr_text()


def test_so_does_one_with_a_site_shards_a_certificate_and_an_access_log(
    origin, certificate, tmp_path, start_edge, command
):
    def play(edge, segment):
        site = under_host("localhost", origin, edge)
        site.http.verify = str(certificate.cert)
        site.open()
        site.watch(segment, VIEW)
        site.await_prefetch(f"t8-q2-{segment + 1}.m4s")
        assert command("reload", "--state-dir", edge.state_dir).status == 0
        eventually(lambda: f"{site.folder}t8-q2-{segment}.m4s".encode() in log.read_bytes())

    table = {"host": "localhost", "tls_cert": certificate.cert, "tls_key": certificate.key}
    log, config = tmp_path / "access.log", write_config(tmp_path / "edge.toml", table)
    settings = [*flags(origin), "--observers=2", f"--access-log={log}", config]
    with running_edge(tmp_path / "before", *settings) as edge:
        play(edge, 5)
        ignored = shutil.ignore_patterns("*.sock", "*.draft", "cache", "videos*")
        state = shutil.copytree(edge.state_dir, tmp_path / "state", symlinks=True, ignore=ignored)
    shutil.copytree(edge.state_dir, state, dirs_exist_ok=True, ignore=shutil.ignore_patterns("run"))
    damage_every_file(state, "rubbish")
    play(edge := start_edge(*settings), 20)
    assert edge.admin("/healthz")["status"] == "ok"
    assert all(line.startswith(b"127.0.0.1 - - [") for line in log.read_bytes().splitlines())


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("name", ["video.json", "manifest.mpd", "indexes.msgpack", "crowd.json"])
def test_a_damaged_file_of_a_video_costs_only_what_it_held(state, origin, caplog, name, damage):
    store = VideoStore(state / "videos", origin.url)
    (identifier,) = store.identifiers()
    file = state / "videos" / identifier / name
    file.write_bytes(DAMAGES[damage](file.read_bytes() if file.exists() else b"\x91\xc4\x08an index"))
    kept = store.load(identifier) is not None, store.load_crowd(identifier) is not None
    assert kept == (name == "crowd.json", name != "crowd.json")
    assert identifier in caplog.text


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_history_starts_afresh(state, caplog, damage):
    (file := state / "history.json").write_bytes(DAMAGES[damage](file.read_bytes()))
    assert not any(History(file).timeline.rows.values())
    assert "is passed over" in caplog.text


@pytest.mark.parametrize(
    "damage",
    [*DAMAGES.values(), lambda content: content[:8192].ljust(len(content), b"\0"), lambda content: content + b"more"],
    ids=[*DAMAGES, "unwritten blocks", "too long"],
)
def test_only_the_damaged_cache_file_goes(state, damage):
    (file := large_entry(state)).write_bytes(damage(file.read_bytes()))
    others = set(state.glob("cache/*/*")) - {file}
    assert check_cache(state / "cache") == 1
    assert set(state.glob("cache/*/*")) == others != set()


def test_unfinished_cache_files_go(state):
    shutil.copy(file := large_entry(state), f"{file}.0000000007")
    assert (check_cache(state / "cache"), file.exists()) == (1, True)


def test_a_reply_without_a_length_is_judged_by_its_boxes(state):
    head = large_entry(state).read_bytes().removesuffix(LARGE).replace(b"Content-Length", b"X-Other-Header")
    boxes = [struct.pack(">I4s", 1008, kind) + b"T" * 1000 for kind in (b"styp", b"moof", b"mdat")]
    verdicts = []
    for body in (b"".join(boxes), b"".join(boxes)[:-1], b"".join(boxes[:2]), b"".join(boxes) + b"T", LARGE):
        (state / "entry").write_bytes(head + body)
        verdicts.append(is_whole(state / "entry"))
    assert verdicts == [True, False, False, False, False]


def test_what_was_stored_just_before_a_power_cut_goes_whatever_it_holds(used, state, origin, start_edge):
    cut, doubtful = psutil.boot_time() - 60, large_entry(state)
    for file in state.glob("cache/*/*"):
        os.utime(file, (cut - 600,) * 2)
    doubtful.write_bytes(doubtful.read_bytes().replace(b"TTTT", b"junk"))
    for file in (doubtful, *state.glob("run/health-*.json")):
        os.utime(file, (cut - 10,) * 2)
    site, _ = used
    site.edge = start_edge(*flags(origin))
    assert (site.get("large.m4s").content, site.get("t8-q2-5.m4s").headers["X-Cache"]) == (LARGE, "HIT")
    eventually(lambda: watchers(site))
