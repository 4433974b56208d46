"""Ratios and percentiles, from totals. What cannot be worked out is None."""

from dataclasses import fields
from operator import add
from typing import Any

from edge_app.monitoring.metrics import (
    COUNTERS,
    STATUS_CLASSES,
    SUM_NAMES,
    TIMINGS,
    Totals,
    buckets_of,
    percentiles_ms,
    wasted_bytes,
)
from prediction.following.counters import VideoCounters, share

VIDEO_COUNTERS = tuple(each.name for each in fields(VideoCounters))


def counts_of(totals: Totals, names: tuple[str, ...] = tuple(COUNTERS)) -> dict[str, int]:
    return {name: int(totals.get(name, 0)) for name in names}


def tile_measures(totals: Totals) -> dict[str, float | None]:
    counters = VideoCounters(**counts_of(totals, VIDEO_COUNTERS))
    return counters.measures() | {"plain_hit_rate": counters.plain_hit_rate}


def traffic_of(totals: Totals) -> dict[str, Any]:
    requests, hits, sent, hit_bytes, received = (
        int(totals.get(name, 0))
        for name in ("requests", "request_hits", "viewer_bytes", "viewer_hit_bytes", "origin_received_bytes")
    )
    return {
        "requests": requests,
        "request_hit_ratio": share(hits, requests),
        # A bundle's tiles are counted whole, though the player may leave before its end.
        "byte_hit_ratio": share(min(hit_bytes, sent), sent),
        "viewer_bytes": sent,
        "origin_bytes": received,
        "origin_offload": share(sent - received, sent),
        "status": {name: int(totals[name]) for name in STATUS_CLASSES if totals.get(name)},
    }


def latency_of(totals: Totals) -> dict[str, dict[str, float | None]]:
    return {name: percentiles_ms(buckets_of(totals, name)) for name in TIMINGS} | {"response": response_ms(totals)}


def response_ms(totals: Totals) -> dict[str, float | None]:
    """Of hits and misses together."""
    return percentiles_ms(list(map(add, buckets_of(totals, "hit"), buckets_of(totals, "miss"))))


def prefetching_of(totals: Totals) -> dict[str, float | None]:
    """Beside a plain cache, which would have missed each first use of a prefetch, and fetched nothing else early."""
    counts = counts_of(totals)
    first_uses, sent = counts["prefetch_hits"], counts["viewer_bytes"]
    plain_hits = max(0, counts["request_hits"] - first_uses)
    plain_hit_bytes = max(0, min(counts["viewer_hit_bytes"], sent) - counts["prefetch_hit_bytes"])
    received = counts["origin_received_bytes"]
    plain_received = max(0, received - counts["prefetched_bytes"]) + counts["prefetched_used_bytes"]
    origin_wait = share(totals.get(SUM_NAMES["origin_first_byte"], 0), sum(buckets_of(totals, "origin_first_byte")))
    return {
        # First uses are counted by the tile, which does not tell how many bundles they made hits of.
        "plain_request_hit_ratio": None if counts["bundles"] and first_uses else share(plain_hits, counts["requests"]),
        "plain_byte_hit_ratio": share(plain_hit_bytes, sent),
        "plain_origin_bytes": plain_received,
        "plain_origin_offload": share(sent - plain_received, sent),
        # A range may hold the use of prefetches that were made before it.
        "extra_origin_ratio": share(max(0, received - plain_received), plain_received),
        "waiting_saved_seconds": None if origin_wait is None else round(first_uses * origin_wait, 3),
        "used_bytes": counts["prefetched_used_bytes"],
        "wasted_bytes": wasted_bytes(totals),
    }


def figures_of(totals: Totals) -> dict[str, Any]:
    return {
        **tile_measures(totals),
        "counts": counts_of(totals),
        "latency_ms": latency_of(totals),
        "traffic": traffic_of(totals),
        "prefetching": prefetching_of(totals),
    }
