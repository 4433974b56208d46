"""Really encoded bytes of optimal layouts and of fixed grids, for viewers left out of fitting.

The clip has no traces of its own, so it is paired with stretches of Wu's videos.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.support import data
from benchmarks.support.testbed import scratch
from benchmarks.tile_sizes import TEST_CLIP
from media_prep.codecs import Rung
from media_prep.optimal.audience import Audience
from media_prep.optimal.cells import Cells
from media_prep.optimal.planning import GRID_SIDES, choose
from media_prep.optimal.survey import measure, survey
from media_prep.progress import ignored
from media_prep.recipe import Recipe
from media_prep.source import probe
from tiled_dash.geometry.sphere import FieldOfView, Floats, Ints
from tiled_dash.geometry.traces import HeadTrace

_FOV, _SIZE = FieldOfView(100, 100), (1920, 960)  # the paper's, which gives 30×15 cells
_NAIVE_SECONDS = 3
_STARTS = (30, 60, 90, 120)  # for each of the clip's segments, the second of the Wu video that it is paired with


def run(quick: bool) -> dict[str, Any]:
    recipe = Recipe.for_source(probe(data.data_folder() / "video" / TEST_CLIP), size=_SIZE, ladder=[Rung(22)])
    cells, segments, solving = Cells.of(_SIZE), range(2 if quick else len(_STARTS)), []
    with scratch() as folder:
        surveys = list(survey(recipe, cells, segments, folder, ignored))
    grids = {f"grid_{side * cells.side}": cells.grid(side) for side in GRID_SIDES}
    fixed = {
        name: _encoded(recipe, cells, blocks, segments)
        for name, blocks in grids.items()
        if name != f"grid_{cells.side}"
    }
    fixed[f"grid_{cells.side}"] = np.array([each.cell_sizes.ravel() for each in surveys])
    rows: dict[str, list[list[float]]] = {}
    for segment, seen, start in zip(segments, surveys, _STARTS, strict=False):
        layouts = {}
        for video in data.TEST_VIDEOS:
            began = time.perf_counter()
            views = Audience(cells, data.earlier_viewers(video), _FOV).views(start, 1)
            for alpha in (1000, 1, 0):
                layouts[video, f"alpha_{alpha}"] = choose(cells, [seen], [views], alpha)
                solving.append(time.perf_counter() - began)
                began = time.perf_counter()
        distinct, position = np.unique(np.hstack(list(layouts.values())), axis=1, return_inverse=True)
        sizes = iter(_encoded(recipe, cells, distinct, range(segment, segment + 1))[0, position.ravel()])
        chosen = [
            (video, name, blocks, np.fromiter(sizes, float, blocks.shape[1]))
            for (video, name), blocks in layouts.items()
        ]
        chosen += [(video, name, grids[name], fixed[name][segment]) for video in data.TEST_VIDEOS for name in grids]
        for video, name, blocks, own in chosen:
            downloads = _downloads(cells, blocks, own, data.later_viewers(video), start)
            rows.setdefault(name, []).append([seen.whole_size, own.sum(), *downloads, len(own)])
    results = {}
    for name, own_rows in rows.items():
        whole, *sums, tiles = np.mean(own_rows, axis=0).tolist()
        results[name] = {key: each / whole for key, each in zip(("storage", "perfect", "naive"), sums, strict=True)} | {
            "tiles": tiles
        }
    ours = results["alpha_1000"]["perfect"]
    return {
        "saved_vs_untiled": 1 - ours,
        "saved_vs_best_grid": 1 - ours / min(results[name]["perfect"] for name in grids),
        "candidates": cells.candidates.shape[1],
        "seconds_per_segment": {"median": float(np.median(solving)), "worst": max(solving)},
        "shares_of_untiled": results,
    }


def _encoded(recipe: Recipe, cells: Cells, blocks: Ints, segments: range) -> Floats:
    """[segment, block]"""
    with scratch() as folder:
        sizes = measure(recipe, cells.areas(blocks), segments, folder, ignored)
    return np.array([sizes[str(number)] for number in range(blocks.shape[1])], float).T


def _downloads(
    cells: Cells, blocks: Ints, sizes: Floats, traces: Sequence[HeadTrace], start: float
) -> tuple[float, float]:
    """Under perfect prediction; and fetching first what was in view three seconds before, then what is missing."""
    layout = cells.layout(blocks)
    needed = np.array([layout.visible(*trace.at(start + np.arange(10) / 10), _FOV).any(axis=0) for trace in traces])
    guessed = np.array([layout.visible(*trace.at(start - _NAIVE_SECONDS), _FOV) for trace in traces])
    return float((needed @ sizes).mean()), float(((needed | guessed) @ sizes).mean())
