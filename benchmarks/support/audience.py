"""Many viewers from the few that are kept for testing."""

import random
import threading
from copy import copy
from typing import Any

from benchmarks.support import data
from benchmarks.support.testbed import ReferenceOrigin, spread
from prediction.following.counters import VideoCounters
from prediction.players.request_schedule import RequestSchedule
from tile_player.metrics import PlayerMetrics
from tile_player.network.session import NetworkOptions
from tile_player.replay import Playback
from tiled_dash.geometry.traces import HeadTrace

ARRIVAL_SECONDS = 10  # over which a large audience arrives
VIDEO_SECONDS, SHARED_VIDEOS = 60, 20
_SETTLING_SECONDS = 5  # after the last arrival
BROWSER = NetworkOptions(connections=6)


def held_out_traces() -> list[HeadTrace]:
    return [trace for video in data.TEST_VIDEOS for trace in data.later_viewers(video)]


def cold_playbacks(
    url: str, count: int, seconds: float, *, name: str = "", player: str = "stock", arrival: float = 5
) -> list[Playback]:
    """Each on a copy of the video of their own."""
    traces = held_out_traces()
    return [
        Playback(
            f"{url}/v/{name}{number}/manifest.mpd",
            RequestSchedule(traces[number % len(traces)], player, seconds=seconds),
            delay,
        )
        for number, delay in enumerate(spread(count, arrival))
    ]


def shared_playbacks(url: str, count: int, seconds: float) -> list[Playback]:
    """On videos of Zipf popularity, each viewer from some moment of it."""
    chance, playbacks = random.Random(1), []
    for delay in spread(count, ARRIVAL_SECONDS):
        (video,) = chance.choices(range(SHARED_VIDEOS), [1 / rank for rank in range(1, SHARED_VIDEOS + 1)])
        wu_video = data.TEST_VIDEOS[video % len(data.TEST_VIDEOS)]
        trace = chance.choice(data.earlier_viewers(wu_video) + data.later_viewers(wu_video))
        start = chance.randrange(int(VIDEO_SECONDS - seconds))
        playbacks.append(
            Playback(f"{url}/v/{video}/manifest.mpd", RequestSchedule(trace, seconds=seconds), delay, start)
        )
    return playbacks


def play_cold(origin: ReferenceOrigin, url: str, viewers: int, seconds: float, arrival: float) -> dict[str, Any]:
    """The players never give up: each asks for every segment on time, however far behind the replies are."""
    metrics, at_start = PlayerMetrics(), list[VideoCounters]()
    start = threading.Timer(arrival + _SETTLING_SECONDS, lambda: at_start.append(copy(metrics.counters)))
    start.start()
    result = origin.play(cold_playbacks(url, viewers, seconds, arrival=arrival), BROWSER, metrics)
    start.join()
    return {
        "failed_requests": result["failed_requests"],
        "segment_p50_ms": result["latency_ms"]["segment"]["p50"],
        "segment_p95_ms": result["latency_ms"]["segment"]["p95"],
        "hit_rate": result["hit_rate"],
        "settled_hit_rate": (metrics.counters - at_start[0]).hit_rate,
        "overfetch": result["overfetch"],
    }
