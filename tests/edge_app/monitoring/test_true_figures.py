"""The figures against counts that the origin and the players keep: in good times, an outage, a restart and a flood."""

import socket
import time
from contextlib import ExitStack

import psutil
import pytest
import requests

from edge_app.monitoring.metrics import BUCKETS
from edge_app.observer.pool.query_client import socket_of
from host_system import questions
from tests.support.counted import CountingOrigin, CountingPlayer, await_figures
from tests.support.manifests import grid_mpd
from tests.support.sites import write_config
from tests.support.stack import Site, eventually, running_edge
from tile_player.origin.delayed_origin import OriginResponse

FLAGS = ("--predictor=same", "--horizon=1", "--overfetch=50", "--observers=1")


class Scene:
    """Each test goes on where the last left off, so every check covers all that went before."""

    def __init__(self, stack, folder):
        self.stack = stack
        self.origin = stack.enter_context(CountingOrigin(0.03))
        self.edge = stack.enter_context(running_edge(folder, f"--origin={self.origin.url}", *FLAGS))
        self.player = CountingPlayer()

    def site(self):
        site = Site(self.origin, self.edge)
        site.http = self.player
        return site

    def restart_origin(self):
        old, self.origin = self.origin, self.stack.enter_context(CountingOrigin(0.03, port=self.origin.port))
        self.origin.script, self.origin.sent_bytes = old.script, old.sent_bytes

    def observer(self):
        return psutil.Process(
            next(each["pid"] for each in self.edge.stats()["processes"] if each["name"] == "observer")
        )

    def check(self, **more):
        """Gives /api/stats, once it agrees."""
        await_figures(
            lambda: self.edge.stats().get("traffic", {}),
            lambda: self.player.traffic() | {"origin_bytes": self.origin.sent_bytes} | more,
        )
        return self.edge.stats()

    def await_verdict(self, summary, level):
        return await_figures(lambda: self.edge.stats()["verdict"], {"summary": summary, "level": level})


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    with ExitStack() as stack:
        yield Scene(stack, tmp_path_factory.mktemp("figures") / "state")


def test_every_kind_of_request_is_counted_once(scene):
    site, url = scene.site(), scene.edge.url
    site.serve("gone", OriginResponse(404, b"no such file"))
    site.serve("moved", OriginResponse(302, b"", (("Location", "/elsewhere"),)))
    site.serve("other-name", grid_mpd(4, media="o{tile}-{quality}-$Number$"), Content_Type="application/dash+xml")
    site.serve("cached.mpd", grid_mpd(4, media="c{tile}-{quality}-$Number$"), Cache_Control="max-age=60")
    site.open()
    for name in ("film.mp4", "film.mp4", "gone", "moved", "other-name", "cached.mpd", "cached.mpd"):
        site.get(name)
    site.serve("part.mp4", OriginResponse(206, bytes(10), (("Content-Range", "bytes 5000-5009/9000"),)))
    for _ in range(2):
        site.get("part.mp4", Range="bytes=5000-5009")
    for method in ("HEAD", "OPTIONS", "POST"):
        scene.player.request(method, f"{url}{site.folder}head.mp4")
    scene.player.head(f"{url}{site.folder}head.mp4", headers={"Range": "bytes=10-20"})
    scene.player.get(f"{url}/_viewahead/nothing")
    assert requests.get(f"{url}/_viewahead/report?ms=40&failed=0").status_code == 204
    stats = scene.check(origin="up")
    await_figures(lambda: scene.edge.stats()["counts"], lambda: {"origin_requests": scene.origin.requests})
    assert 29 <= stats["latency_ms"]["origin_first_byte"]["p50"] < 500


def test_what_prefetching_bought_and_cost_for_one_video(scene):
    site = scene.site()
    site.serve("manifest.mpd", manifest := grid_mpd(30))
    site.open()
    site.watch(5, {8, 9})
    site.await_prefetch(*(f"t{tile}-q{2 if tile in (8, 9) else 0}-6.m4s" for tile in range(24)))
    site.settle()
    hits = sum(reply.headers["X-Cache"] == "HIT" for reply in site.watch(6, {8, 9}))
    site.settle()
    scene.check()
    video, fetched = scene.edge.admin(f"/api/videos/{site.row()['id']}"), len(site.asked("t")) * 2000
    assert (hits, video["traffic"]["status"], video["traffic"]["request_hit_ratio"]) == (24, {"2xx": 49}, 24 / 49)
    assert video["traffic"]["origin_bytes"] == fetched + len(manifest)
    bought = video["prefetching"]
    # A plain cache would have fetched each of the 48 tiles when it was asked for.
    assert (bought["plain_request_hit_ratio"], bought["plain_origin_bytes"]) == (0, 48 * 2000 + len(manifest))
    assert bought["used_bytes"] == 24 * 2000
    assert bought["wasted_bytes"] + video["prefetched_pending_bytes"] == fetched - 48 * 2000
    assert bought["waiting_saved_seconds"] >= 24 * 0.029
    history = f"/api/history?range=1h&video={video['id']}"
    await_figures(lambda: scene.edge.admin(history)["total"]["traffic"], video["traffic"])
    # The first segment waited for the origin 24 times, one after another.
    assert eventually(lambda: (scene.edge.admin(history)["total"]["latency_ms"]["segment"]["p99"] or 0) > 500)


def test_a_plain_cache_gets_the_hits_of_viewers_who_share_tiles(scene):
    site = scene.site()
    site.open()
    replies = site.watch(5, {8, 9}, User_Agent="first")
    site.await_prefetch("t8-q2-6.m4s")
    site.settle()
    replies += site.watch(6, {8, 9}, User_Agent="first") + site.watch(6, {9, 10}, User_Agent="second")
    site.settle()
    scene.check()
    repeated = len(replies) - len({reply.url for reply in replies})
    video = scene.edge.admin(f"/api/videos/{site.row()['id']}")
    assert (repeated, video["prefetching"]["plain_request_hit_ratio"]) == (22, repeated / (len(replies) + 1))
    assert video["prefetching"]["plain_byte_hit_ratio"] == repeated * 2000 / video["traffic"]["viewer_bytes"]


def test_response_times_are_those_that_the_player_saw(scene):
    site = scene.site()
    site.open()
    site.serve("t0-q0-9.m4s", OriginResponse(200, bytes(2000), delay=0.3))
    began = time.monotonic()
    site.get("t0-q0-9.m4s")
    waited_ms = 1000 * (time.monotonic() - began)
    scene.check()
    times = scene.edge.admin(f"/api/videos/{site.row()['id']}")["latency_ms"]
    assert 300 <= times["miss"]["p50"] <= 1000 * min(edge for edge in BUCKETS if 1000 * edge >= waited_ms)
    assert times["hit"]["p50"] is None


@pytest.fixture
def scene_without_prefetches(tmp_path):
    """An outage would cut off the earlier tests' last prefetches, which the origin has counted as sent."""
    with ExitStack() as stack:
        yield Scene(stack, tmp_path / "state")


def test_an_outage_is_named_and_counted_and_healthz_stays_well(scene_without_prefetches):
    scene = scene_without_prefetches
    site = scene.site()
    site.get("cached.mp4")
    scene.origin.stop()
    assert [site.get(name).status_code for name in ("a.mp4", "b.mp4", "manifest.mpd", "cached.mp4")] == [502] * 3 + [
        200
    ]
    scene.check(origin="down")
    assert scene.origin.url in scene.await_verdict("The origin is down", "critical")["cause"]
    assert requests.get(f"{scene.edge.admin_url}/healthz").status_code == 200
    scene.restart_origin()
    site.serve("broken", OriginResponse(503, b"busy"))
    for number in range(3):
        site.get(f"broken{number}.mp4")
    assert scene.check(origin="failing")["counts"]["origin_errors"] == 3


def test_a_flood_is_shed_but_counted(scene):
    site = scene.site()
    site.serve("tiny.mp4", b"x")
    site.get("tiny.mp4")
    request = f"GET {site.folder}tiny.mp4 HTTP/1.1\r\nHost: edge\r\nUser-Agent: a flood\r\n\r\n".encode()

    def flood_until_shed():
        for _ in range(30):
            link.sendall(request * 500)
            replies = b""
            while replies.count(b"\r\n\r\nx") < 500:
                replies += link.recv(2**20)
            scene.player.note(200, 1, hit=True, times=(hits := replies.count(b"X-Cache: HIT")))
            scene.player.note(200, 1, hit=False, times=500 - hits)
        return scene.edge.stats()["counts"]["requests_shed"]

    with socket.create_connection(("127.0.0.1", int(scene.edge.url.rpartition(":")[2]))) as link:
        eventually(flood_until_shed, 60)
    scene.check()
    eventually(lambda: "shedding" in [check["state"] for check in scene.edge.stats()["verdict"]["checks"]])


def test_after_a_restart_the_counts_begin_again_and_the_history_goes_on(scene):
    site = scene.site()
    site.get("before.mp4")
    before = scene.check()
    scene.observer().terminate()
    after = eventually(lambda: (stats := scene.edge.stats()).get("since", 0) > before["since"] and stats)
    unknown = {"request_hit_ratio": None, "byte_hit_ratio": None, "origin_offload": None, "origin": "unknown"}
    assert after["traffic"] == {"requests": 0, "viewer_bytes": 0, "origin_bytes": 0, "status": {}, **unknown}
    scene.player.start_again()
    scene.origin.sent_bytes = 0
    site.get("before.mp4")
    site.get("after.mp4")
    scene.check(origin="up")
    requests_in_all = {"requests": before["traffic"]["requests"] + 2}
    await_figures(lambda: scene.edge.admin("/api/history?range=1h")["total"]["traffic"], requests_in_all)


def test_a_bundle_is_one_request_and_a_hit_only_if_all_its_tiles_are(scene):
    site = scene.site()
    site.open()
    url = f"{scene.edge.url}/_viewahead/segment{site.folder}manifest.mpd?time=8&qualities={','.join('1' * 24)}"
    before = scene.check()["counts"]  # for the last time: the player cannot count what follows
    sizes = [len(requests.get(url).content)]
    site.settle()
    sizes.append(len(requests.get(url).content))
    added = {"requests": 2, "bundles": 2, "request_hits": 1, "viewer_hit_bytes": 24 * 2000}
    after = await_figures(lambda: scene.edge.stats()["counts"], {name: before[name] + added[name] for name in added})
    assert 0 <= after["viewer_bytes"] - before["viewer_bytes"] - sum(sizes) < 1000  # the chunks' framing


def test_a_body_cut_short_is_the_origins_error(scene):
    site, before = scene.site(), scene.edge.stats()["counts"]["origin_errors"]
    site.serve("cut", OriginResponse(200, bytes(100), (("Content-Length", "5000"),)))
    with pytest.raises(requests.RequestException):
        requests.get(f"{scene.edge.url}{site.folder}cut.mp4")
    await_figures(lambda: scene.edge.stats()["counts"], {"origin_errors": before + 1})


def seconds_counted(edge, observer, site):
    """By that observer alone. The node's total can be more, since observers do not start or tick together."""
    file = edge.state_dir / socket_of(observer)
    answers = questions.ask(file, "over_time", 20, sites=[site], arguments={"span": 300})
    return sum(step.get("seconds", 0) for _, step in answers[site]["points"])


def test_two_sites_of_two_shards_add_up_and_are_told_apart(start_edge, tmp_path):
    with CountingOrigin() as first, CountingOrigin() as second:
        origins = {"a.example": first, "b.example": second}
        tables = [{"host": host, "origin": origin.url} for host, origin in origins.items()]
        edge = start_edge(write_config(tmp_path / "edge.toml", *tables), "--observers=2", "--predictor=none")
        players = {host: CountingPlayer() for host in origins}
        for host in ("a.example", "a.example", "a.example", "b.example"):
            site = Site(origins[host], edge)
            site.http, players[host].headers["Host"] = players[host], host
            site.open()
            for _ in range(2):
                site.watch(5, {8})
        second.stop()
        assert {site.get(f"{number}.mp4").status_code for number in range(3)} == {502}
        for host, state in (("a.example", "up"), ("b.example", "down")):
            expected = players[host].traffic() | {"origin_bytes": origins[host].sent_bytes, "origin": state}
            await_figures(lambda host=host: edge.admin(f"/api/stats?site={host}")["traffic"], expected)
    levels = {"a.example": "ok", "b.example": "critical"}
    await_figures(lambda: {each["site"]: each["level"] for each in edge.stats()["by_site"]}, levels)
    whole, metrics = edge.stats(), requests.get(f"{edge.admin_url}/metrics").text
    assert (whole["traffic"]["requests"], whole["verdict"]["summary"]) == (199, "The origin of b.example is down")
    assert sorted(video["site"] for video in whole["videos"]) == ["a.example"] * 3 + ["b.example"]
    assert 'viewahead_requests_total{site="a.example"} 147' in metrics
    assert 'viewahead_origin_state{site="b.example",state="down"} 1' in metrics
    await_figures(lambda: edge.admin("/api/history")["total"]["traffic"], {"requests": 199})
    eventually(
        lambda: [each["traffic"]["requests"] for each in edge.admin("/api/videos?range=5m")["videos"]] == [49] * 4
    )
    before = eventually(lambda: (seconds := seconds_counted(edge, "observer-2", "a.example")) > 2 and seconds)
    psutil.Process(next(each["pid"] for each in whole["processes"] if each["name"] == "observer-1")).kill()
    eventually(lambda: any(each["restarts"] and each["up"] for each in edge.stats()["processes"]))
    assert edge.admin("/api/history")["partly_counted_seconds"] >= before - 1
