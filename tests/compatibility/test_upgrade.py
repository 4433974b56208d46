"""`samples/1/node` has a first-release node's state folder, and one of each command that it sent to Redis."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest
import redis

from host_system.processes import Child
from host_system.programs import find_program
from tests.support.manifests import body_of
from tests.support.releases import FIRST, SECOND, released
from tests.support.stack import ScriptedOrigin, Site, eventually, free_port, only_nginx, watchers
from tile_player.origin.delayed_origin import OriginResponse

SAMPLE = Path(__file__).with_name("samples") / "1/node"
SAMPLE_ORIGIN = {"host": "127.36.0.1", "port": 19360}  # its URL is in the videos' identifiers and the cache's keys
FLAGS = ("--predictor=same", "--horizon=1", "--overfetch=50", "--workers=1")
VIEW = {8, 9}


@pytest.fixture
def shared_redis(tmp_path):
    port = free_port()
    options = ["--port", str(port), "--bind", "127.0.0.1", "--save", ""]
    with Child([find_program("redis-server"), *options], cwd=tmp_path, stdout=subprocess.DEVNULL):
        yield f"redis://127.0.0.1:{port}/0"


def is_well(edge):
    health = edge.admin("/healthz")
    return health["status"] == "ok" and not any(each["restarts"] for each in health["processes"])


def test_an_upgrade_keeps_what_was_learned_and_leaves_the_old_nodes_redis_alone(tmp_path, start_edge, shared_redis):
    state = shutil.copytree(SAMPLE / "state", tmp_path / "state")
    lines = (SAMPLE / "redis.jsonl").read_text().splitlines()
    commands = [[word.encode("latin-1") for word in json.loads(line)] for line in lines]
    writes = [words for words in commands if words[0] in (b"SET", b"SADD", b"LPUSH", b"RPUSH", b"PUBLISH")]
    client = redis.Redis.from_url(shared_redis, socket_timeout=20, protocol=2)
    with ScriptedOrigin(**SAMPLE_ORIGIN) as origin:
        edge = start_edge(f"--origin={origin.url}", f"--redis-url={shared_redis}", *FLAGS)
        eventually(lambda: is_well(edge), 60)
        channel = client.pubsub(ignore_subscribe_messages=True)
        channel.subscribe(*(words[1] for words in commands if words[0] == b"SUBSCRIBE"))
        listeners = [client.execute_command(*words) for words in writes if words[0] == b"PUBLISH"]
        for words in writes:
            if words[0] != b"PUBLISH":
                client.execute_command(*words)
        stored = {words[1]: client.dump(words[1]) for words in commands}
        site = Site(origin, edge)
        site.folder = site.at_origin = "/concert/"
        site.serve("", lambda call: OriginResponse(200, body_of(call.path)))
        assert eventually(site.row)["id"] == "db021a0825b7abfb"
        assert eventually(lambda: watchers(site)) == 1
        # A viewer who was playing goes on, without the manifest. What looser rules let be stored is not served.
        assert site.watch(5, VIEW)[8].content == body_of("/concert/t8-q2-5.m4s")
        site.await_prefetch("t8-q2-6.m4s")
        site.watch(6, VIEW)
        eventually(lambda: watchers(site) == 2 and client.keys("*:v*:crowd:*"))
        assert is_well(edge)
        edge.stop()
    assert {name: client.dump(name) for name in stored} == stored
    heard = list(iter(lambda: channel.parse_response(block=False, timeout=0.1), None))
    assert (listeners, [message[0] for message in heard]) == ([1], [b"subscribe", b"message"])
    assert (state / "run/secret").read_bytes() == (SAMPLE / "state/run/secret").read_bytes()
    assert "passed over" not in (state / "logs/observer.log").read_text()


def test_the_first_release_runs_beside_this_one_and_can_be_gone_back_to(tmp_path, origin, start_edge, shared_redis):
    flags = [f"--origin={origin.url}", f"--redis-url={shared_redis}", *FLAGS]
    first = released(FIRST, tmp_path / "code")
    old, new = Site(origin, start_edge(*flags, state="old", **first)), Site(origin, start_edge(*flags, state="new"))
    new.folder = new.at_origin = old.folder
    for site, number in ((old, 5), (new, 15)):
        eventually(lambda site=site: is_well(site.edge), 60)
        site.open()
        site.watch(number, VIEW)
        site.await_prefetch(f"t8-q2-{number + 1}.m4s")
        eventually(lambda site=site, number=number: watchers(site, number - 1))
    assert (watchers(old, 14), watchers(new, 4), is_well(old.edge), is_well(new.edge)) == (0, 0, True, True)
    new.edge.stop()
    new.edge = start_edge(*flags, state="new", **first)
    eventually(new.row)
    new.watch(25, VIEW)
    new.await_prefetch("t8-q2-26.m4s")
    assert watchers(new, 14) == 1


@pytest.mark.parametrize("is_paid", [False, True])
def test_nothing_that_the_second_release_stored_wrongly_is_served(tmp_path, origin, start_edge, is_paid):
    """A segment that a hint had it fetch looks like any other, so no entry of that release can be trusted."""
    paid = ["--force-caching", "--ignore-query=token", f"--access-check={origin.url}/approve", "--access-ttl=1h"]
    flags = [*only_nginx(origin), *paid * is_paid]
    site = Site(origin, start_edge(*flags, **released(SECOND, tmp_path / "code")))
    origin.script["/approve"] = OriginResponse(204, b"", (("Cache-Control", "private"), ("Cache-Control", "no-store")))
    site.serve("", b"old", Cache_Control="max-age=600")
    names = ("a.m4s", "a.m3u8?token=ann", "a.mpd", "status")
    assert [site.get(name).text for name in names] == ["old"] * 4
    site.serve("", b"new")
    assert [site.get(name).text for name in names] == ["old"] * 4
    site.edge.stop()
    site.edge = start_edge(*flags)
    if is_paid:
        origin.script["/approve"] = OriginResponse(403)
        assert [site.get(name).status_code for name in names] == [403] * 4
        origin.script["/approve"] = OriginResponse(204)
    assert [site.get(name).text for name in names] == ["new"] * 4
