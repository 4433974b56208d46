"""The GPAC-packaged video behind an origin 80 ms away, on the real processes.

Without the public data, the video and its viewers are synthetic.
"""

import asyncio
import csv
import time

import pytest
import requests

from prediction.following.engine import Policy
from prediction.offline.simulator import SimulatedVideo, Visit, simulate
from prediction.offline.workloads import scripted_visit
from prediction.players.request_schedule import RequestRound, RequestSchedule, ScheduledRequest
from tests.support.objects import wandering_head
from tests.support.public_data import data_if_present
from tests.support.synthetic import hevc_tiles_file, write_views
from tile_player.metrics import PlayerMetrics
from tile_player.origin.delayed_origin import OriginResponse
from tile_player.origin.origin_thread import OriginThread
from tile_player.replay import Playback, replay
from tiled_dash.reading import read_video
from tiled_dash.video import INITIALIZATION
from tracking_data.head_traces.files import read_traces

# Every copy is cold, so a plain cache has no hits. On the real clock, how many prefetches come in time depends on the
# machine's speed, so the hit rates themselves are pinned on the simulated one.
PREFETCHING_WORKS = 0.25
DEFAULT_POLICY = Policy("auto", 5, 0.5)
PLAYERS = ("stock", "serial", "postloading")


@pytest.fixture
def read_file(request):
    """The video's file of a name, or None."""
    if not data_if_present():
        return hevc_tiles_file
    return {file.name: file.read_bytes() for file in request.getfixturevalue("gpac_video").iterdir()}.get


@pytest.fixture
def traces():
    if data := data_if_present():
        return read_traces(data / "wu2017/video1/views.csv.gz")[43:]
    return [wandering_head(seed) for seed in range(44, 49)]


@pytest.fixture
def far_origin(read_file):
    """Any first folder leads to the video, so that each viewer can have a cold copy."""

    def content(call):
        body = read_file(call.path.rpartition("/")[2])
        return OriginResponse(200, body) if body else OriginResponse(404)

    with OriginThread(content, 0.08) as origin:
        yield origin


@pytest.fixture
def cold_copy(read_file):
    """Makes the video for the simulator, with its files' real sizes."""
    video = read_video(read_file("tiled.mpd"), "http://origin.invalid/tiled.mpd")
    sizes = {(0, ask.track.index, ask.segment_index): len(read_file(name)) for name, ask in by_name(video).items()}
    return lambda: SimulatedVideo(video, sizes=sizes)


def by_name(video):
    (period,) = video.periods
    return {
        track.address(index).url.rpartition("/")[2]: ScheduledRequest(period, track, index)
        for track in period.tracks
        for index in (INITIALIZATION, *track.segment_indices)
    }


@pytest.fixture
def recorded(data):
    with (data / "gpac/player-requests.csv").open() as file:
        return list(csv.DictReader(file))


def test_the_hit_rate_of_gpacs_player_on_the_simulated_clock(recorded, cold_copy):
    asks = by_name((copy := cold_copy()).video)
    rounds = [RequestRound(float(row["time"]), [asks[row["path"]]]) for row in recorded if row["path"] in asks]
    counters = simulate([Visit(copy, 0, rounds, serial=True)], DEFAULT_POLICY, 0.08)
    assert counters.quality_requests > 100
    assert counters.quality_hits / counters.quality_requests > 0.7


@pytest.mark.parametrize("player", PLAYERS)
def test_the_hit_rate_of_five_viewers_on_the_simulated_clock(traces, cold_copy, player):
    visits = [scripted_visit(cold_copy(), RequestSchedule(trace, player)) for trace in traces]
    assert simulate(visits, DEFAULT_POLICY, 0.08).hit_rate > 0.65


@pytest.mark.parametrize("programs", ["auto", "bundled"])
def test_the_recorded_requests_of_gpacs_player(recorded, gpac_video, far_origin, start_edge, programs):
    edge = start_edge(f"--origin={far_origin.url}", f"--programs={programs}")
    began, outcomes = time.monotonic(), []
    with requests.Session() as player:
        for row in recorded:
            time.sleep(max(0, began + float(row["time"]) - time.monotonic()))
            reply = player.get(f"{edge.url}/video/{row['path']}")
            assert reply.content == (gpac_video / row["path"]).read_bytes()
            if row["path"].startswith("q26"):
                outcomes.append(reply.headers["X-Cache"])
    assert outcomes.count("HIT") / len(outcomes) > PREFETCHING_WORKS
    assert edge.stats()["counts"]["prefetches_failed"] == 0


def test_five_viewers_on_each_player(traces, read_file, far_origin, start_edge):
    edge = start_edge(f"--origin={far_origin.url}")
    playbacks = [
        Playback(f"{edge.url}/{player}-{trace.viewer}/tiled.mpd", RequestSchedule(trace, player), delay=0.31 * number)
        for player in PLAYERS
        for number, trace in enumerate(traces)
    ]
    metrics, wrong = PlayerMetrics(), []

    def compare(ask, reply):
        name = ask.track.address(ask.segment_index).url.rpartition("/")[2]
        if reply.body != read_file(name):
            wrong.append(name)

    asyncio.run(replay(playbacks, metrics, inspect=compare))
    assert (wrong, metrics.counters.segments) == ([], 15 * 20)
    assert metrics.counters.turn_requests > 0
    assert metrics.counters.hit_rate > PREFETCHING_WORKS


def test_the_replay_command_against_a_server_that_is_no_cache(command, traces, far_origin, tmp_path):
    flags = ["--views", write_views(tmp_path / "views.csv", traces), "--viewers=44,45", "--duration=2", "--json"]
    url = f"{far_origin.url}/video/tiled.mpd"
    result = command("replay", url, *flags, "--stats", f"{far_origin.url}/_origin/stats").json()
    assert (result["hit_rate"], result["overfetch"], result["requests"]) == (None, 0, 2 * (1 + 2 * 25))
    assert result["latency_ms"]["all"]["p50"] >= 79
    assert command("replay", f"{far_origin.url}/video/absent.mpd", *flags).refused("status 404")
