"""The CPU that 48 viewers take, each on a cold video and then six to a video, beside plain NGINX."""

from typing import Any

from benchmarks.support import data
from benchmarks.support.large_audience import Viewing, beside_plain, cold_audience
from benchmarks.support.testbed import spread

_VIEWERS, _VIDEOS, _ARRIVAL_SECONDS = 48, 8, 5


def run(quick: bool) -> dict[str, Any]:
    seconds = 30 if quick else 55
    cold = beside_plain(cold_audience(_VIEWERS, _ARRIVAL_SECONDS), seconds)
    shared = beside_plain(_shared_audience(), seconds)
    return {"cpu_vs_plain": max(cold["cpu_vs_plain"], shared["cpu_vs_plain"]), "cold": cold, "shared": shared}


def _shared_audience() -> list[Viewing]:
    viewings = []
    for number, arrival in enumerate(spread(_VIEWERS, _ARRIVAL_SECONDS)):
        turn, video = divmod(number, _VIDEOS)
        wu_video = data.TEST_VIDEOS[video % len(data.TEST_VIDEOS)]
        traces = data.later_viewers(wu_video) + data.earlier_viewers(wu_video)
        viewings.append(Viewing(str(video), traces[turn], arrival))
    return viewings
