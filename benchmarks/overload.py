"""The edge beside plain NGINX: with more cold viewers than it holds, and behind an origin link that is well used."""

from typing import Any

from benchmarks.support import origin_link
from benchmarks.support.audience import ARRIVAL_SECONDS
from benchmarks.support.large_audience import beside_plain, cold_audience

_CAPACITY = 75  # cold viewers on two fast cores; slow ones hold fewer
_MULTIPLES = (1, 2, 3)


def run(quick: bool) -> dict[str, Any]:
    seconds, levels = 12 if quick else 30, []
    for multiple in _MULTIPLES:
        levels.append(beside_plain(cold_audience(multiple * _CAPACITY, ARRIVAL_SECONDS), seconds))
        print(levels[-1], flush=True)
    links = origin_link.rows(quick)
    return {
        "extra_failures": max(0, *(each["extra_failures"] for each in levels + links)),
        "p95_vs_plain": max(each["p95_vs_plain"] for each in levels + links),
        "levels": levels,
        "links": links,
    }
