"""The edge beside plain NGINX: with more cold viewers than it holds, and behind an origin link that is well used."""

from typing import Any

from benchmarks.support import origin_link, peers
from benchmarks.support.audience import ARRIVAL_SECONDS, play_cold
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
                plain = play_cold(origin, peer.url, viewers, seconds, ARRIVAL_SECONDS)
            with edge_before(origin.url) as edge:
                ours = play_cold(origin, edge.url, viewers, seconds, ARRIVAL_SECONDS)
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
    links = origin_link.rows(quick)
    return {
        "extra_failures": max(0, *(each["extra_failures"] for each in levels + links)),
        "p95_vs_plain": max(each["p95_vs_plain"] for each in levels + links),
        "levels": levels,
        "links": links,
    }
