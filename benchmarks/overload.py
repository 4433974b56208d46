"""The edge beside plain NGINX at one, two and three times the cold viewers that it holds."""

from typing import Any

from benchmarks.support import peers
from benchmarks.support.audience import ARRIVAL_SECONDS, BROWSER, cold_playbacks
from benchmarks.support.testbed import ReferenceOrigin, edge_before
from prediction.offline.reference_video import reference_manifest

_CAPACITY = 75  # cold viewers on two cores, as `capacity` finds
_MULTIPLES = (1, 2, 3)


def run(quick: bool) -> dict[str, Any]:
    seconds, levels = 12 if quick else 30, []
    with ReferenceOrigin({"/v/manifest.mpd": reference_manifest(60)}) as origin:
        for multiple in _MULTIPLES:
            viewers = multiple * _CAPACITY
            with peers.plain_nginx(origin.url) as peer:
                plain = _play(origin, peer.url, viewers, seconds)
            with edge_before(origin.url) as edge:
                ours = _play(origin, edge.url, viewers, seconds)
            levels.append(
                {
                    "viewers": viewers,
                    "extra_failures": ours["failed_requests"] - plain["failed_requests"],
                    "p95_vs_plain": ours["segment_p95_ms"] / plain["segment_p95_ms"],
                    "viewahead": ours,
                    "plain_nginx": plain,
                }
            )
            print(levels[-1], flush=True)
    return {
        "extra_failures": max(0, *(level["extra_failures"] for level in levels)),
        "p95_vs_plain": levels[-1]["p95_vs_plain"],
        "levels": levels,
    }


def _play(origin: ReferenceOrigin, url: str, viewers: int, seconds: float) -> dict[str, Any]:
    """The players never give up: each asks for every segment on time, however far behind the replies are."""
    result = origin.play(cold_playbacks(url, viewers, seconds, arrival=ARRIVAL_SECONDS), BROWSER)
    return {
        "failed_requests": result["failed_requests"],
        "segment_p50_ms": result["latency_ms"]["segment"]["p50"],
        "segment_p95_ms": result["latency_ms"]["segment"]["p95"],
        "hit_rate": result["hit_rate"],
        "overfetch": result["overfetch"],
    }
