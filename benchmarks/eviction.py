"""Hit rate against backhaul in the simulator, over two hours, with the edge's eviction and with NGINX's alone."""

from concurrent.futures import ProcessPoolExecutor
from copy import copy
from functools import partial
from typing import Any

from benchmarks.support import zipf_catalogue
from benchmarks.support.zipf_catalogue import CACHE_BYTES, STARTING_SEGMENTS, THRIFTY_OVERFETCH, VIDEO_SECONDS, VIDEOS
from prediction.following.counters import VideoCounters
from prediction.following.engine import Policy
from prediction.offline.filling_cache import FillingCache
from prediction.offline.reference_video import reference_video
from prediction.offline.simulator import SimulatedVideo, Simulation
from prediction.offline.workloads import scripted_visit
from prediction.players.request_schedule import RequestSchedule, ScheduledRequest

_ARRIVALS_PER_SECOND = 0.2
_SECONDS, _QUICK_SECONDS = 7200, 3600  # of which the first third is not counted
_OVERFETCHES, _QUICK_OVERFETCHES = (0.1, THRIFTY_OVERFETCH, 0.2, 0.3, 0.5), (THRIFTY_OVERFETCH, 0.5)


class _CountingLaterSegments(Simulation):
    requests = hits = 0

    def _on_heard(self, video: SimulatedVideo, asks: list[ScheduledRequest], *, hit: bool) -> None:
        count = sum(ask.track.quality > 0 and ask.segment_index >= STARTING_SEGMENTS for ask in asks)
        self.requests += count
        self.hits += count * hit


def run(quick: bool) -> dict[str, Any]:
    overfetches = (None, *(_QUICK_OVERFETCHES if quick else _OVERFETCHES))
    trials = [(overfetch, keeps_history) for overfetch in overfetches for keeps_history in (False, True)]
    with ProcessPoolExecutor() as processes:
        rows = list(processes.map(partial(_simulate, _QUICK_SECONDS if quick else _SECONDS), trials))
    return {"rows": [{**row, "backhaul": row["origin_bytes"] / rows[0]["origin_bytes"]} for row in rows]}


def _simulate(seconds: float, trial: tuple[float | None, bool]) -> dict[str, Any]:
    """Without an overfetch, nothing is prefetched."""
    overfetch, keeps_history = trial
    video, audience = reference_video(VIDEO_SECONDS), zipf_catalogue.audience(_ARRIVALS_PER_SECOND, seconds)
    videos = {str(number): SimulatedVideo(video) for number in range(VIDEOS)}
    visits = [scripted_visit(videos[name], RequestSchedule(trace), arrival) for name, trace, arrival in audience]
    policy = Policy("none" if overfetch is None else "auto", 5, overfetch or 0)
    simulation = _CountingLaterSegments(policy, cache=FillingCache(CACHE_BYTES, keeps_history=keeps_history))
    before: list[VideoCounters] = []

    def start_counting() -> None:
        before.append(copy(simulation.counters))
        simulation.requests = simulation.hits = 0

    simulation.at(seconds / 3, start_counting)
    counters = simulation.run(visits) - before[0]
    return {
        "overfetch": overfetch,
        "evicted_by": "edge" if keeps_history else "nginx",
        "hit_rate": simulation.hits / simulation.requests,
        "hit_rate_with_starts": counters.hit_rate,
        "origin_bytes": counters.origin_bytes,
    }
