"""A viewer who holds a long segment, and turns round between two reports."""

import numpy as np
import pytest

from prediction.offline.reference_video import GRID
from tests.support.bench import Bench
from tests.support.manifests import grid_video

AHEAD, BEHIND = (30, 10), (-150.7, 10.3)


def tiles_seen(pose):
    return set(np.flatnonzero(GRID.visible(*pose)).tolist())


@pytest.mark.parametrize("interval", [0.03, 0.05, 0.1, 0.2])
@pytest.mark.parametrize("reports_before", range(4, 12, 2))
def test_the_tiles_now_in_view_are_ordered_within_two_reports(interval, reports_before):
    bench = Bench(grid_video(60_000, template='duration="60"'), "auto", horizon=5, overfetch=0.5)
    for segment_index, reports in ((4, 6), (5, reports_before)):
        bench.watch(segment_index, tiles_seen(AHEAD))
        for _ in range(reports):
            assert not bench.report(AHEAD, after=interval).get((4, 2), set()) & tiles_seen(BEHIND)
    orders = [bench.report(BEHIND, after=interval) for _ in range(2)]
    assert tiles_seen(BEHIND) <= set().union(*(each.get((4, 2), ()) for each in orders))
