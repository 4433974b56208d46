"""A thousand viewers who open one cold video within three seconds of each other, beside plain NGINX."""

from typing import Any

from benchmarks.support import data
from benchmarks.support.large_audience import Viewing, beside_plain

_VIEWERS, _ARRIVAL_SECONDS = 1000, 3
_SECONDS, _QUICK_SECONDS = 30, 15  # that each viewer watches


def run(quick: bool) -> dict[str, Any]:
    seconds, runs = _QUICK_SECONDS if quick else _SECONDS, []
    for wu_video in data.TEST_VIDEOS:
        runs.append({"wu_video": wu_video, **beside_plain(audience(wu_video, _VIEWERS), seconds)})
        print(runs[-1], flush=True)
    worst = {name: max(each[name] for each in runs) for name in ("cpu_vs_plain", "p95_ms", "fetches_vs_plain")}
    return {**worst, "viewers": _VIEWERS, "seconds": seconds, "runs": runs}


def audience(wu_video: int, count: int) -> list[Viewing]:
    """The 48 heads that were recorded for the video take turns."""
    traces = data.earlier_viewers(wu_video) + data.later_viewers(wu_video)
    return [Viewing("crowd", traces[each % len(traces)], _ARRIVAL_SECONDS * each / count) for each in range(count)]
