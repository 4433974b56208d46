"""What true sizes and more candidates would add to an optimal layout.

Each figure is a saving against the best grid, in really encoded bytes. It is for the audience that the layouts are
fitted to, so that no choice of test viewers blurs the small differences.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.support import data
from benchmarks.support.encoded_blocks import CELLS, CLIPS, FOV, EncodedSegment
from media_prep.optimal.audience import Audience, probability_needed
from media_prep.optimal.cells import Cells
from media_prep.optimal.cover import cheapest_cover
from media_prep.optimal.planning import GRID_SIDES
from media_prep.optimal.sizes import estimate
from media_prep.optimal.trial_encoding import TrialEncoding
from tiled_dash.geometry.sphere import Bools, Ints

_START, _ALPHA = 70, 1000
_ROUNDS = 6
_OPTIMISM = 0.99  # so that a block which is as good as the best, within the estimate's error, gets encoded


def run(quick: bool) -> dict[str, Any]:
    pairs = list(zip(CLIPS, data.FITTING_VIDEOS, strict=False))[: 1 if quick else None]
    by_clip = {clip: _savings(EncodedSegment(clip, 1), video) for clip, video in pairs}
    rows = list(by_clip.values())
    return {key: float(np.mean([row[key] for row in rows])) for key in rows[0]} | {"by_clip": by_clip}


def _savings(segment: EncodedSegment, video: int) -> dict[str, float]:
    longer = replace(CELLS, longest_side=max(CELLS.shape))
    finer = replace(CELLS, side=48, longest_side=16)
    views = {
        cells: Audience(cells, data.earlier_viewers(video), FOV).views(_START, 1) for cells in (CELLS, longer, finer)
    }
    encoded_trials = segment.encode_trials(CELLS)

    def download(cells: Cells, blocks: Ints) -> float:
        return float(probability_needed(views[cells], blocks) @ segment.sizes(cells, blocks))

    def saved(cells: Cells, own: TrialEncoding, rounds: int = 0) -> float:
        return 1 - download(cells, _refined(segment, cells, own, views[cells], rounds)) / best_grid

    best_grid = min(download(CELLS, CELLS.grid(side)) for side in GRID_SIDES)
    chosen = _refined(segment, CELLS, encoded_trials, views[CELLS], 0)
    return {
        "size_error": float(np.median(abs(estimate(encoded_trials, chosen) / segment.sizes(CELLS, chosen) - 1))),
        "as_chosen": 1 - download(CELLS, chosen) / best_grid,
        "refined_by_encoding": saved(CELLS, encoded_trials, _ROUNDS),
        "tiles_of_any_length": saved(longer, encoded_trials),
        "cells_of_48_pixels": saved(finer, segment.encode_trials(finer)),
    }


def _refined(segment: EncodedSegment, cells: Cells, encoded_trials: TrialEncoding, views: Bools, rounds: int) -> Ints:
    """Each round encodes the cheapest cover, whose true sizes then stand in for their estimates."""
    blocks = cells.candidates
    sizes = estimate(encoded_trials, blocks)
    weights = 1 + _ALPHA * probability_needed(views, blocks)
    is_encoded = (blocks[2:] - blocks[:2]).prod(axis=0) == 1
    for _ in range(rounds):
        chosen = cheapest_cover(blocks, weights * np.where(is_encoded, sizes, _OPTIMISM * sizes))
        sizes[chosen], is_encoded[chosen] = segment.sizes(cells, blocks[:, chosen]), True
    allowed = np.flatnonzero(is_encoded | (rounds == 0))
    return blocks[:, allowed[cheapest_cover(blocks[:, allowed], (weights * sizes)[allowed])]]
