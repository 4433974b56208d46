"""--access-log, read by GoAccess and rotated by logrotate."""

import gzip
import json
import re
import shlex
import shutil
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event
from urllib.parse import urlsplit

import pytest

from tests.support.manifests import grid_mpd
from tests.support.sites import under_host, write_config
from tests.support.skips import needed
from tests.support.stack import Site, eventually, free_port, running_edge
from tile_player.origin.delayed_origin import OriginResponse

REPOSITORY = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("access-log")


@pytest.fixture(scope="module")
def edge(origin, folder):
    sites = {"host": "a.example"}, {"host": "own.example", "access_log": "own.txt"}
    top = {"origin": origin.url, "access_log": "access.log", "predictor": "same", "overfetch": 50}
    with running_edge(folder / "state", write_config(folder / "edge.toml", *sites, **top)) as running:
        yield running


@pytest.fixture
def site(origin, edge):
    return under_host("a.example", origin, edge)


def logged(site, file):
    """The lines of this test's requests, once a last one has shown that all are there."""

    def lines():
        return [line for line in file.read_text().splitlines() if site.folder in line] if file.exists() else []

    for end in ("first-end", "last-end"):  # workers flush apart, so one round could overtake
        site.get(end)
        eventually(lambda end=end: any(end in line for line in lines()))
    return [line for line in lines() if "-end " not in line]


def test_a_line_is_the_combined_format_with_cache_status_times_and_host(site, folder):
    site.serve("a.m4s", OriginResponse(200, b"12345", delay=0.05))
    for _ in range(2):
        site.get("a.m4s?token=secret", Referer="https://page.example/?key=secret", User_Agent='A "b"\t\xe9')
    start = r"127\.0\.0\.1 - - \[\d\d/\w{3}/\d{4}:\d\d:\d\d:\d\d [+-]\d{4}\] " + re.escape(
        rf'"GET {site.folder}a.m4s?token=*** HTTP/1.1" 200 5 "https://page.example/?key=***" "A \x22b\x22\x09\xE9" '
    )
    miss, hit = logged(site, folder / "access.log")
    took, waited = re.fullmatch(start + r"MISS (\d+\.\d{3}) (\d+\.\d{3}) a\.example", miss).groups()
    assert min(float(took), float(waited)) >= 0.04
    assert re.fullmatch(start + r"HIT \d+\.\d{3} - a\.example", hit)
    assert not any(b"secret" in spool.read_bytes() for spool in folder.glob("state/run/*.spool"))


def test_what_a_power_cut_left_of_a_line_does_not_spoil_the_next(site, folder):
    for spool in folder.glob("state/run/*.spool"):
        with spool.open("ab") as file:
            file.write(b"192.0.")
    site.get("a.m4s")
    assert [line.split()[0] for line in logged(site, folder / "access.log")] == ["127.0.0.1"]


def test_each_request_of_a_player_has_one_line_and_nothing_else_has_any(site, folder):
    site.serve("manifest.mpd", grid_mpd(30))
    site.serve("named-otherwise", grid_mpd(30), Content_Type="application/dash+xml")
    site.serve("large.mp4", bytes(3 * 2**20))
    site.serve("gone", OriginResponse(404))
    base, tag = site.edge.url + site.folder, f"?{site.folder}=1"
    replies = [site.get(name) for name in ("manifest.mpd", "named-otherwise", "gone", "a.m4s", "a.m4s")]
    site.await_prefetch("t0-q0-1.m4s")
    replies += [site.get("large.mp4", Range=span) for span in ("bytes=0-99", "bytes=50000-50099", "bytes=5-")]
    replies += [site.http.request(method, base + "b.m4s") for method in ("HEAD", "OPTIONS", "POST")]
    replies += [site.get("a.m4s", Host="unknown.example")]
    own = [f"segment{site.folder}manifest.mpd?time=4&qualities=" + ",".join("0" * 24), "player/", "nothing"]
    replies += [site.http.get(f"{site.edge.url}/_viewahead/{path}", headers={"Referer": base + tag}) for path in own]
    assert site.http.get(f"{site.edge.url}/_viewahead/report", headers={"Referer": base + tag}).status_code == 204
    with socket.create_connection(("127.0.0.1", urlsplit(base).port)) as link:
        link.sendall(f"GET {site.folder}a b?token=secret HTTP/1.1\r\n\r\n".encode())
        assert b" 400 " in link.recv(4096)

    lines = [shlex.split(line) for line in logged(site, folder / "access.log")]
    expected = [(each.request.method, each.request.path_url.partition("?")[0], each.status_code) for each in replies]
    found = [(*re.split("[ ?]", line[5])[:2], int(line[6])) for line in lines]
    assert sorted(found) == sorted([*expected, ("GET", f"{site.folder}a", 400)])
    assert {len(line) for line in lines} == {14}
    assert {line[10] for line in lines if line[6] in ("204", "400", "405", "421")} == {"-"}


def test_a_site_may_have_a_log_of_its_own_and_a_reload_moves_it(site, folder, command):
    own = under_host("own.example", site.origin, site.edge, like=site)
    own.get("a.m4s")
    assert [line.split()[-1] for line in logged(own, folder / "own.txt")] == ["own.example"]
    assert logged(site, folder / "access.log") == []

    config = folder / "edge.toml"
    config.write_text(config.read_text().replace("own.txt", "moved.txt"))
    assert command("reload", f"--state-dir={folder}/state").status == 0
    own.get("b.m4s")
    assert [line.split()[6] for line in logged(own, folder / "moved.txt")] == [f"{own.folder}b.m4s"]


def test_goaccess_reads_it_as_combined_and_by_the_manuals_format(site, folder, tmp_path):
    for name in ("a.m4s", "a.m4s", "a.m4s", "b.m4s?token=1"):
        site.get(name)
    (log := tmp_path / "log").write_text("\n".join(logged(site, folder / "access.log")) + "\n")
    manual = re.search(
        r"^goaccess access.log (.*?) -o ", (REPOSITORY / "docs/operating/monitoring.md").read_text(), re.M | re.S
    )
    for flags in (["--log-format=COMBINED"], shlex.split(manual[1].replace("\\\n", ""))):
        command = [needed(shutil.which("goaccess"), "GoAccess"), log, "--no-global-config", *flags, "-o", "json"]
        report = json.loads(subprocess.run(command, capture_output=True, check=True, stdin=subprocess.DEVNULL).stdout)
        assert (report["general"]["valid_requests"], report["general"]["failed_requests"]) == (4, 0)

    def hits(panel):
        return {row["data"]: row["hits"]["count"] for row in report[panel]["data"]}

    assert (hits("cache_status"), hits("vhosts")) == ({"HIT": 2, "MISS": 2}, {"a.example": 4})


@pytest.mark.parametrize("creation", ["create", "nocreate"])
def test_logrotate_needs_no_signal_and_no_line_is_lost(site, folder, tmp_path, creation):
    rules = (REPOSITORY / "deploy/logrotate.conf").read_text().replace("/var/log/viewahead", str(folder))
    (config := tmp_path / "logrotate.conf").write_text(rules.replace("    create", f"    {creation}"))
    config.chmod(0o644)
    command = [needed(shutil.which("logrotate"), "logrotate"), "--force", f"--state={tmp_path}/status", config]
    log, enough = folder / "access.log", Event()

    def play():
        number = 0
        while not enough.wait(0.005):
            site.get("a.m4s", User_Agent=f"number-{number}")
            number += 1
        return number

    with ThreadPoolExecutor() as pool:
        playing = pool.submit(play)
        try:
            for _ in range(2):
                eventually(lambda: log.exists() and site.folder in log.read_text())
                assert subprocess.run(command, capture_output=True, check=True).stderr == b""
        finally:
            enough.set()
    older = gzip.decompress((folder / "access.log.2.gz").read_bytes()).decode() + (folder / "access.log.1").read_text()
    numbers = re.findall(rf'{site.folder}.*"number-(\d+)"', older + "\n".join(logged(site, log)))
    assert sorted(map(int, numbers)) == list(range(playing.result()))


def test_standard_output_gets_every_line_up_to_the_stop_and_may_go_unread(origin, start_edge):
    only_nginx = ("--roles=nginx", f"--warm-listen={free_port()}", f"--app-listen={free_port()}")
    site = Site(origin, edge := start_edge(f"--origin={origin.url}", "--access-log=-", *only_nginx))
    for _ in range(300):  # more than a pipe holds
        assert site.get("a.m4s?token=secret", User_Agent="x" * 1000).status_code == 200
    edge.child.terminate()
    lines = edge.child.stdout.read().decode().splitlines()
    assert [line.split()[6] for line in lines] == [f"{site.folder}a.m4s?token=***"] * 300
    assert "Viewahead is ready" in edge.stderr_text()


@pytest.mark.parametrize(
    ("name", "cause"),
    [("missing/access.log", "No such file or directory"), (".", "Is a directory")],
)
def test_a_log_that_cannot_be_written_is_refused_at_the_start(command, tmp_path, name, cause):
    flags = ("--origin=http://127.0.0.1:9", f"--state-dir={tmp_path}/state", f"--access-log={tmp_path / name}")
    assert command("serve", *flags).refused(f"--access-log {tmp_path / name} cannot be written: {cause}")
