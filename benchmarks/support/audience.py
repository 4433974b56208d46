"""Many viewers from the few that are kept for testing."""

from benchmarks.support import data
from benchmarks.support.testbed import spread
from prediction.workload import Script
from tile_player.network.session import Network
from tile_player.replay import Play
from tiled_dash.geometry.traces import HeadTrace

ARRIVAL_SECONDS = 10  # over which a large audience arrives
BROWSER = Network(connections=6)


def held_out_traces() -> list[HeadTrace]:
    return [trace for video in data.TEST_VIDEOS for trace in data.later_viewers(video)]


def cold_plays(
    url: str, count: int, seconds: float, *, name: str = "", player: str = "stock", arrival: float = 5
) -> list[Play]:
    """Each on a copy of the video of their own."""
    traces = held_out_traces()
    return [
        Play(
            f"{url}/v/{name}{number}/manifest.mpd", Script(traces[number % len(traces)], player, seconds=seconds), delay
        )
        for number, delay in enumerate(spread(count, arrival))
    ]
