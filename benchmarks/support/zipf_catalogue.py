"""A catalogue ten times the cache, whose videos are as popular as Zipf's law has it."""

import random

from benchmarks.support import data
from benchmarks.support.large_audience import Viewing
from prediction.offline.reference_video import GRID, TILE_BYTES

VIDEOS, VIDEO_SECONDS = 200, 20
CACHE_BYTES = VIDEOS * VIDEO_SECONDS * len(GRID) * sum(TILE_BYTES) // 10
STARTING_SEGMENTS = 4  # are left out of the hit rate, as in the reference workload
THRIFTY_OVERFETCH = 0.15


def audience(arrivals_per_second: float, seconds: float) -> list[Viewing]:
    """Each viewer watches one video through, with one of the 48 heads that were recorded for it."""
    chance, arrival, viewings = random.Random(2), 0.0, []
    weights = [1 / rank for rank in range(1, VIDEOS + 1)]
    while (arrival := arrival + chance.expovariate(arrivals_per_second)) < seconds:
        (video,) = chance.choices(range(VIDEOS), weights)
        wu_video = data.TEST_VIDEOS[video % len(data.TEST_VIDEOS)]
        trace = chance.choice(data.earlier_viewers(wu_video) + data.later_viewers(wu_video))
        viewings.append(Viewing(str(video), trace, arrival))
    return viewings
