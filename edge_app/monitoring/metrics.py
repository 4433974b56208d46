"""The node's figures, each declared once. The dashboard, /metrics and the reference page all come from these."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import accumulate
from typing import NamedTuple

from prediction.following.counters import PrefetchCounters, VideoCounters, counted

# Seconds. NGINX times requests to the millisecond, so nothing finer could be told apart.
BUCKETS = (
    *(0.001, 0.002, 0.003, 0.005, 0.007, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.085, 0.09),
    *(0.1, 0.12, 0.15, 0.2, 0.3, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0),
)
STEPS = {300: 2, 3600: 20, 21_600: 120, 86_400: 480}  # seconds of each range of the history, and of its steps
VIDEO_STEPS = {300: 10, 3600: 120, 21_600: 600, 86_400: 1920}  # whole multiples of those
RECENT_SECONDS = 15  # by which the verdict goes


@dataclass(slots=True)
class Counts:
    hits: int = counted("Requests served from the cache, for known videos or not. Manifests are left out.")
    misses: int = counted("Requests served from the origin, or after waiting for a fetch under way.")
    errors: int = counted("Requests that failed with a status of 400 or more.")
    sent_bytes: int = counted("Body bytes sent to players, except manifests.")
    fetched_bytes: int = counted("Body bytes taken from the origin, except manifests and side files.")
    requests_shed: int = counted(
        "Requests that were served but not predicted from, because they came too fast or the CPU was spent."
    )
    videos_dropped: int = counted("Videos that were forgotten to make room for others.")
    batches_lost: int = counted("Batches of viewers for which no plan came back within a second.")
    hints_received: int = counted("Prefetch hints from players or the origin, repeats included.")
    hints_refused: int = counted("Hints that named nothing that may be prefetched, or were over a limit.")
    hint_prefetches: int = counted(
        "Prefetches ordered for hints outside the video being played. Some find the cache has the object."
    )
    hint_prefetches_used: int = counted("Prefetches for hints that fetched an object which a viewer then asked for.")
    hint_prefetches_wasted: int = counted(
        "Prefetches for hints that failed, were not stored, or were not asked for in 30 s."
    )
    prefetches_shed: int = counted(
        "Prefetches that were worth their price, but found no room on the origin's link, under its cap or on this node."
    )
    pose_reports: int = counted("Pose reports received, except those that NGINX drops as over its rate limit.")
    pose_reports_used: int = counted(
        "Pose reports from viewers whose prefetches were being planned from their reports."
    )
    reported_turns: int = counted("Head turns that players reported as needing sharper tiles.")
    reported_sharpened: int = counted("Reported head turns that were met with a sharp viewport.")


TRAFFIC_COUNTERS = {
    "requests": "All player requests but reports: segments, manifests, bundles, HEAD, refusals and errors.",
    "request_hits": "Player requests answered from the cache alone. A bundle is a hit if all its tiles are.",
    "bundles": "Player requests answered with a bundle of tiles.",
    "viewer_bytes": "Bytes of all bodies sent to players.",
    "viewer_hit_bytes": "Body bytes sent to players from the cache.",
    "origin_requests": "Requests made to the origin: for players, as prefetches, and for side files.",
    "origin_errors": "Requests that the origin answered with 5xx or 429, or with a body cut short.",
    "origin_unanswered": "Requests to the origin that got no answer: refused, reset or timed out.",
    "origin_received_bytes": "Bytes of all bodies taken from the origin.",
}
COUNTERS = {
    each.name: each.metadata["meaning"] for group in (VideoCounters, Counts, PrefetchCounters) for each in fields(group)
} | TRAFFIC_COUNTERS
STATUS_CLASSES = ("1xx", "2xx", "3xx", "4xx", "5xx")
TIMINGS = {
    "hit": "Response time of hits, from the request's first byte to the reply's last.",
    "miss": "Response time of misses, from the request's first byte to the reply's last.",
    "predict": "Time that a worker took to predict and plan for one batch of viewers.",
    "queue": "Time that a batch of viewers took from the observer through the workers and back, less the predicting.",
    "motion_to_glass": "From a head turn to the first wholly sharp frame, as players reported it.",
    "origin_first_byte": "The origin's time to first byte, connecting included.",
    "segment": "From a viewer's first request for a segment to the end of its last tile, postloads aside.",
}


class Gauge(NamedTuple):
    meaning: str
    merge: Callable[[list[float]], float] = sum
    """Makes one value of those of several observers."""
    of_node: bool = False
    """The sites share it, so it has no `site` label."""


GAUGES = {
    "viewers": Gauge("Viewers who asked for a segment in the last five seconds."),
    "videos": Gauge("Videos known."),
    "videos_not_prefetched": Gauge("Videos being watched that are not prefetched."),
    "videos_needing_attention": Gauge(
        "Videos being watched that are not prefetched, for a reason that the operator can remove."
    ),
    "cache_bytes": Gauge(
        "Size of the cache's files. Above 1,000 files it is estimated from a sample.", max, of_node=True
    ),
    "cache_limit_bytes": Gauge("The cache's size limit.", max, of_node=True),
    "overfetch_budget": Gauge("Bytes that prefetching may waste for each byte that viewers need from the origin.", max),
    "origin_delay_seconds": Gauge("The mean time that a prefetch has lately taken.", max),
    "prefetched_pending_bytes": Gauge("Prefetched bytes that are neither used nor expired yet."),
    "prefetch_allowance_ratio": Gauge(
        "Of the bytes that are worth prefetching, the share that finds room: 1 if nothing is shed.", min
    ),
}
# Metrics that the admin side works out: the name with its label, the kind, and the meaning.
DERIVED = {
    "replies_total{status}": ("counter", "Replies to every request of a player, by class: `1xx` to `5xx`."),
    "origin_state{state}": ("gauge", "1 for the origin's state now: `up`, `slow`, `failing`, `down` or `unknown`."),
    "origin_on_backup": ("gauge", "1 while a backup origin answers most requests in the origin's place."),
    "prefetch_admission{level,cause}": (
        "gauge",
        "1, labelled with what is prefetched (`full`, `reduced` or `off`) and why no more is.",
    ),
    "videos_by_reason{reason}": (
        "gauge",
        "Videos asked for in the last ten minutes that are not prefetched, by reason.",
    ),
    "observers_silent": ("gauge", "Observers that did not answer. Their site's other series are left out meanwhile."),
    "disk_full": ("gauge", "1 while the disk is too full to store segments."),
}
VIEWPORT_COUNTERS = {
    "sessions_started": "Viewport streams that were admitted.",
    "sessions_refused": "Viewport streams that were refused for want of cores or memory.",
    "sessions_failed": "Viewport streams whose process died.",
}
VIEWPORT_GAUGES = {
    "sessions": "Viewport streams that are running.",
    "cores_taken": "Cores that viewport streams use or have reserved, out of `--viewport-cores`.",
}
# The metric's name, its kind, its key in a process's health, and its meaning.
OF_PROCESSES = (
    ("process_up", "gauge", "up", "1 while the process is running and of use."),
    ("process_restarts_total", "counter", "restarts", "Times that the supervisor has restarted the process."),
    ("process_memory_bytes", "gauge", "memory_bytes", "Resident memory of the process and its children."),
    ("process_cpu_seconds_total", "counter", "cpu_seconds", "CPU time of the process and its children."),
    (
        "process_reload_refused",
        "gauge",
        "reload_refused",
        "1 while the process runs on old settings because the last reload was refused.",
    ),
)


Totals = Mapping[str, float]
"""Counters, status classes and histograms' buckets by name. What is 0 may be left out. Any two can be added up."""
BUCKET_NAMES = {name: tuple(f"{name} {edge}" for edge in (*BUCKETS, "more")) for name in TIMINGS}
SUM_NAMES = {name: f"{name} sum" for name in TIMINGS}


def note_time(totals: defaultdict[str, float], timing: str, seconds: float, count: int = 1) -> None:
    totals[BUCKET_NAMES[timing][bisect_left(BUCKETS, seconds)]] += count
    totals[SUM_NAMES[timing]] += seconds * count


def buckets_of(totals: Totals, timing: str) -> list[float]:
    return [totals.get(name, 0) for name in BUCKET_NAMES[timing]]


def add_up(parts: Iterable[Totals]) -> dict[str, float]:
    totals: dict[str, float] = {}
    for part in parts:
        for name, value in part.items():
            totals[name] = totals.get(name, 0) + value
    return totals


def of_same_step(parts: list[Totals]) -> dict[str, float]:
    """Of several observers, which all lived through the same seconds and look at the same cache."""
    seconds = max(part.get("seconds", 0) for part in parts)
    viewers, cache_bytes = (
        [seconds * part.get(name, 0) / part["seconds"] for part in parts if part.get("seconds")]
        for name in ("viewers", "cache_bytes")
    )
    return add_up(parts) | {"seconds": seconds, "viewers": sum(viewers), "cache_bytes": max(cache_bytes, default=0)}


def pending_bytes(totals: Totals) -> int:
    """Of totals since the observer started."""
    settled = totals.get("prefetched_used_bytes", 0) + wasted_bytes(totals)
    return max(0, int(totals.get("prefetched_bytes", 0) - settled))


def wasted_bytes(totals: Totals) -> int:
    return max(0, int(totals.get("prefetched_expired_bytes", 0) - totals.get("prefetched_reclaimed_bytes", 0)))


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


def needs_attention(reason: str | None) -> bool:
    """Of a reason for not prefetching. A plain file is cached like any other, and an index is soon fetched."""
    return reason is not None and not reason.startswith(("no segments", "index-addressed", "switched off"))
