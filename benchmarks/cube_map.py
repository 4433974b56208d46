"""`auto` in the simulator on a cube map's tiles, beside an equirectangular grid of as many."""

from typing import Any

from benchmarks.prediction import ALONE, WITH_HISTORY, results, visits
from benchmarks.support import data
from prediction.offline.evaluation import Trial
from tiled_dash.geometry.layout import PROJECTIONS, Layout


def run(quick: bool) -> dict[str, Any]:
    cases = [("stock", 3, 2), ("stock", 6, 4), ("stock", 9, 6), ("postloading", 6, 4)]
    return {
        f"{player}, {columns * rows} tiles": {
            projection: compare(player, Layout.grid(columns, rows, projection), 30 if quick else 160)
            for projection in PROJECTIONS
        }
        for player, columns, rows in cases
    }


def compare(player: str, layout: Layout, seconds: int) -> dict[str, Any]:
    own = visits(data.TEST_VIDEOS, player, seconds, layout=layout)
    return results(own, same=Trial("same", 1), no_history=ALONE, history=WITH_HISTORY)
