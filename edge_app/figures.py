"""The node's figures, each declared once. The dashboard, /metrics and the reference page all come from these."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import accumulate

from prediction.following.counters import VideoCounters, counted

# Seconds. NGINX times requests to the millisecond, so nothing finer could be told apart.
BUCKETS = (
    *(0.001, 0.002, 0.003, 0.005, 0.007, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.085, 0.09),
    *(0.1, 0.12, 0.15, 0.2, 0.3, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0),
)


@dataclass(slots=True)
class Counts:
    hits: int = counted("Requests served from the cache, for known videos or not. Manifests are left out.")
    misses: int = counted("Requests served from the origin, or after waiting for a fetch under way.")
    errors: int = counted("Requests that failed with a status of 400 or more.")
    sent_bytes: int = counted("Bytes of bodies sent to players, manifests aside.")
    fetched_bytes: int = counted("Bytes of bodies taken from the origin, manifests and side files aside.")
    requests_shed: int = counted("Requests that were served but not looked at, because they came in a flood.")
    batches_lost: int = counted("Batches of viewers for which no plan came back within a second.")
    hints_received: int = counted("Objects that players or the origin named as next, each time that they did.")
    hints_refused: int = counted("Those of the hints that named nothing that may be prefetched, or were over a limit.")
    hint_prefetches: int = counted(
        "Prefetches ordered for hints outside the video being played. Some find the cache has the object."
    )
    hint_prefetches_used: int = counted(
        "Those of the hints' prefetches that fetched an object which a viewer then asked for."
    )
    hint_prefetches_wasted: int = counted(
        "Those of the hints' prefetches that failed, were not kept, or were not asked for in 30 s."
    )
    reported_turns: int = counted("Head turns that players reported as needing sharper tiles.")
    reported_sharpened: int = counted("Those of the reported turns that were met with a sharp view.")


COUNTERS = {each.name: each.metadata["meaning"] for each in (*fields(VideoCounters), *fields(Counts))}
TIMINGS = {
    "hit": "From a request's first byte to its reply's last, for hits.",
    "miss": "From a request's first byte to its reply's last, for misses.",
    "predict": "Time that a worker took to predict and plan for one batch of viewers.",
    "queue": "The rest of a batch's way: from the observer through both tasks, and back.",
    "motion_to_glass": "From a head turn to the first wholly sharp frame, as players reported it.",
}
GAUGES = {
    "viewers": "Viewers who asked for a segment in the last five seconds.",
    "videos": "Videos known.",
    "videos_not_prefetched": "Videos being watched that have a reason not to be prefetched.",
    "cache_bytes": "Size of the cache's files. Above 1,000 files it is estimated from a sample.",
    "cache_limit_bytes": "The size that the cache is held to.",
    "overfetch_budget": "Bytes that prefetching may waste for each byte asked for.",
    "origin_delay_seconds": "The mean time that a prefetch has lately taken.",
}
VIEWPORT_COUNTERS = {
    "sessions_started": "Viewport streams that were admitted.",
    "sessions_refused": "Viewport streams that were refused for want of cores or memory.",
    "sessions_failed": "Viewport streams whose process died.",
}
VIEWPORT_GAUGES = {
    "sessions": "Viewport streams that are running.",
    "cores_taken": "Cores that they take or have reserved, of `--viewport-cores`.",
}
# The metric's name, its kind, its key in a process's health, and its meaning.
OF_PROCESSES = (
    ("process_up", "gauge", "up", "1 while the process is running and of use."),
    ("process_restarts_total", "counter", "restarts", "Times that the supervisor has started it again."),
    ("process_memory_bytes", "gauge", "memory_bytes", "Resident memory, its own workers' included."),
    ("process_cpu_seconds_total", "counter", "cpu_seconds", "CPU time, its own workers' included."),
)


class Histogram:
    def __init__(self) -> None:
        self.counts, self.total = [0] * (len(BUCKETS) + 1), 0.0

    def note(self, seconds: float) -> None:
        self.counts[bisect_left(BUCKETS, seconds)] += 1
        self.total += seconds


def percentiles_ms(counts: Sequence[float]) -> dict[str, float | None]:
    """Interpolated within a bucket, as Prometheus does."""
    below, ranks = list(accumulate(counts)), {}
    for rank in (50, 95, 99):
        wanted = below[-1] * rank / 100
        at = min(bisect_left(below, wanted), len(BUCKETS) - 1)
        low = BUCKETS[at - 1] if at else 0
        within = 1 - (below[at] - wanted) / counts[at] if counts[at] else 1
        ranks[f"p{rank}"] = round(1000 * (low + (BUCKETS[at] - low) * min(1, within)), 2) if wanted else None
    return ranks
