"""The same viewers through a node with two observers and through a node with one."""

from contextlib import ExitStack
from urllib.parse import quote

import psutil
import pytest

from tests.support.counted import await_figures
from tests.support.manifests import body_of, grid_mpd
from tests.support.recording import recorded_visits
from tests.support.stack import ScriptedOrigin, Site, eventually, running_edge
from tile_player.origin.delayed_origin import OriginResponse

FLAGS = ("--predictor=same", "--horizon=1", "--overfetch=50", "--max-videos=4")
TILE, TILES, SHARP = "t{tile}-q{quality}-$Number$.m4s", range(4), 1
# Each manifest, and how its segments' names start. Two videos share a folder, and one has a manifest for each session.
VIDEOS = {
    "a/manifest.mpd": "a/",
    "flat/b.mpd": "flat/b-",
    "flat/c.mpd": "flat/c-",
    "session1/manifest.mpd": "d/",
    "session2/manifest.mpd": "d/",
}
STARTS = list(dict.fromkeys(VIDEOS.values()))
TIMED = ("seconds", "_ms", "late", "poses", "expired", "wasted")


class Scene(Site):
    def __init__(self, stack, folder, observers, *flags):
        self.stack, self.state, self.edge = stack, folder / "state", None
        super().__init__(stack.enter_context(ScriptedOrigin()), None)
        self.folder = self.at_origin = "/"
        self.serve("", lambda call: OriginResponse(200, body_of(call.path)))
        self.start(observers, f"--record={folder}/traffic.jsonl", *flags)

    def start(self, observers, *flags):
        if self.edge:
            self.edge.stop()
        flags = (f"--origin={self.origin.url}", f"--observers={observers}", *FLAGS, *flags)
        self.edge = self.stack.enter_context(running_edge(self.state, *flags))

    def open_video(self, manifest, start):
        self.serve(manifest, grid_mpd(30, columns=2, rows=2, media=f"/{start}{TILE}"))
        self.get(manifest)
        self.await_prefetch(*(f"{start}t{tile}-q0-1.m4s" for tile in TILES))

    def play(self, start, number, viewer):
        for name in segment(start, number):
            assert self.get(name, CMCD_Session=f'sid="{viewer}"').content == body_of(f"/{name}")
        self.await_prefetch(*segment(start, number + 1))

    def processes(self):
        return {each["name"]: each for each in self.edge.stats()["processes"] if each["name"].startswith("observer")}

    def figures(self):
        stats = self.edge.stats()
        videos = {row["path"]: (row["viewers"] > 0, untimed(row["counts"]), row["traffic"]) for row in stats["videos"]}
        return {"traffic": stats["traffic"], **untimed(stats["counts"]), **videos, "videos": stats["gauges"]["videos"]}

    def shard_of(self, start):
        """By whose log has the video's last segment."""
        logs = sorted(self.state.glob("run/observer-?.requests"))
        return next(number + 1 for number, log in enumerate(logs) if f"/{start}t0-q0-6" in log.read_text())


def segment(start, number):
    return [f"{start}t{tile}-q{2 if tile == SHARP else 0}-{number}.m4s" for tile in TILES]


def untimed(counts):
    return {name: value for name, value in counts.items() if not any(word in name for word in TIMED)}


def play_everything(scene):
    scene.serve("gone", OriginResponse(404))
    scene.serve("flat/b-t0-q0-5", body_of("/flat/b-t0-q0-5.m4s"), Link="</poster.jpg>; rel=next")
    for manifest, start in VIDEOS.items():
        scene.open_video(manifest, start)
    for start in STARTS:
        scene.play(start, 5, f"viewer of {start}")
    scene.await_prefetch("poster.jpg")
    scene.settle()
    for start in STARTS:
        scene.play(start, 6, f"viewer of {start}")
    for name in ("poster.jpg", "gone", "session2/manifest.mpd", "_viewahead/report?ms=40&failed=1"):
        scene.get(name)
    scene.get("_viewahead/segment/flat/c.mpd?time=4&qualities=0,2,0,0").raise_for_status()
    scene.settle()


@pytest.fixture
def start_scene(tmp_path_factory):
    with ExitStack() as stack:
        yield lambda observers, *flags: Scene(stack, tmp_path_factory.mktemp("shards"), observers, *flags)


def test_two_shards_work_as_one_observer_does(start_scene):
    one, two = start_scene(1), start_scene(2)
    assert (set(one.processes()), list(one.state.glob("run/*router*"))) == ({"observer"}, [])
    assert set(two.processes()) == {"observer-1", "observer-2", "observer-router"}
    play_everything(one)
    play_everything(two)
    check_that_the_figures_are_the_same(one, two)
    check_that_both_shards_write_one_recording(two)
    check_that_a_shard_and_the_router_come_back_with_their_videos(two)
    check_that_the_limit_on_videos_holds_for_all_shards_together(two)
    check_that_a_rate_limit_that_one_shard_meets_holds_back_both(two)


def check_that_the_figures_are_the_same(one, two):
    figures = await_figures(two.figures, one.figures)
    assert sorted(two.asked()) == sorted(one.asked())
    assert (figures["videos"], figures["hint_prefetches_used"], figures["reported_turns"]) == (4, 1, 2)
    assert figures["hits"] >= 16
    assert {two.shard_of(start) for start in VIDEOS.values()} == {1, 2}


def check_that_both_shards_write_one_recording(two):
    recording = two.state.parent / "traffic.jsonl"
    eventually(lambda: len({id(visit.simulated_video) for visit in recorded_visits(recording)}) == 4)


def check_that_a_shard_and_the_router_come_back_with_their_videos(two):
    for name in ("observer-2", "observer-router"):
        psutil.Process(two.processes()[name]["pid"]).kill()
    eventually(lambda: sum(each["restarts"] for each in two.processes().values() if each["up"]) == 2)
    eventually(lambda: two.edge.stats()["gauges"]["videos"] == 4)
    for start in STARTS:
        two.play(start, 10, f"later viewer of {start}")


def check_that_the_limit_on_videos_holds_for_all_shards_together(two):
    two.open_video("e/manifest.mpd", "e/")
    paths = {"/e/manifest.mpd", "/flat/b.mpd", "/flat/c.mpd", "/session1/manifest.mpd"}
    eventually(lambda: {row["path"] for row in two.edge.stats()["videos"]} == paths)


def check_that_a_rate_limit_that_one_shard_meets_holds_back_both(two):
    two.serve("d/t0-q0-21", OriginResponse(429, b"", (("Retry-After", "60"),)))
    for name in segment("d/", 20):  # not `play`: the refusal rightly stops the prefetches that have yet to go
        two.get(name, CMCD_Session='sid="limited viewer"')
    eventually(lambda: all("fewer requests" in (row["not_prefetched"] or "") for row in two.edge.stats()["videos"]))


def test_poses_reach_viewers_on_either_shard_and_fewer_shards_keep_what_they_knew(start_scene):
    two = start_scene(2, "--predictor=auto")
    recording = two.state.parent / "traffic.jsonl"
    two.open_video("f/manifest.mpd", "f/")
    two.open_video("g/manifest.mpd", "g/")

    def both_are_followed():
        for start in ("f/", "g/"):
            for name in segment(start, 6):
                two.get(name, CMCD_Session=f'sid="{start}"')
            two.get("_viewahead/report?CMCD=" + quote(f'sid="{start}",viewahead-pose="90,45"'))
        return sum(bool(visit.pose_reports) for visit in recorded_visits(recording)) == 2

    eventually(both_are_followed)
    assert {two.shard_of("f/"), two.shard_of("g/")} == {1, 2}
    check_that_fewer_shards_keep_the_videos_and_the_history(two)


def check_that_fewer_shards_keep_the_videos_and_the_history(two):
    def requests():
        return two.edge.admin("/api/history?range=1h")["total"]["traffic"]["requests"]

    before = eventually(requests)
    two.edge.stop()
    assert not [*two.state.glob("run/*.claims*"), *two.state.glob("run/*.requests")]
    two.start(1)
    eventually(lambda: two.edge.stats()["gauges"]["videos"] == 2)
    assert requests() >= before > 0
