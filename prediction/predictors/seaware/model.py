"""The prediction itself: the present view, shifted as the objects that viewers go on to watch will move."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from prediction.predictors.seaware.sfd import Footprints, Sfd
from prediction.predictors.seaware.vosm import State, Vosm, state_of
from tiled_dash.geometry.layout import Layout, shares
from tiled_dash.geometry.sphere import Bools, Floats, Ints

BETA = 0.1  # the cost of one step of a shift, in shares of the object's footprint; the authors' value
_STAND_IN_GRID = Layout.grid(12, 6)  # whole-tile shifts need a grid, which not every layout is


class SeawareModel:
    def __init__(self, grid: tuple[int, int], footprints: Footprints, vosm: Vosm | None) -> None:
        self._footprints, self._vosm = footprints, vosm or Vosm()
        self._sources, self._steps = _shifts(*grid)
        self._best_shifts = lru_cache(maxsize=1024)(self._find_best_shifts)

    def predict(self, segment: int, view: Bools, horizon: int, served: Mapping[int, Bools] | None = None) -> Floats:
        """[k - 1, tile], each from 0 to 1, for the `horizon` segments after this one.

        `served` adds viewers to the VOSM: for some segments, [viewer, tile].
        """
        vosm = self._vosm.grown(self._footprints, served) if served else self._vosm
        shifted = np.append(view, False)[self._sources].astype(float)
        present = state_of(self._footprints(segment), view, alpha=0)
        belief = _starting_belief(vosm, segment, present, horizon)
        rows = []
        for ahead in range(1, horizon + 1):
            belief = _carry(vosm, belief, segment + ahead - 1)
            best = self._best_shifts(segment, segment + ahead)
            weights = [0.0] * len(shifted)
            for state, probability in belief.items():
                for index in state:
                    weights[best.get(index, 0)] += probability
            total = sum(weights)
            rows.append(np.array(weights) @ shifted / total if total else shifted[0])
        return np.array(rows)

    def _find_best_shifts(self, segment: int, later: int) -> dict[int, int]:
        before, after = self._footprints(segment), self._footprints(later)
        objects, here, there = np.intersect1d(before.objects, after.objects, return_indices=True)
        moved = np.pad(before.tiles[here], ((0, 0), (0, 1)))[:, self._sources]
        size = np.maximum(1, before.tiles[here].sum(axis=1, keepdims=True))
        fit = (moved & after.tiles[there][:, None]).sum(axis=2) / size - BETA * self._steps
        return dict(zip(objects.tolist(), fit.argmax(axis=1).tolist(), strict=True))


def _starting_belief(vosm: Vosm, segment: int, present: State, horizon: int) -> dict[State, float]:
    known = vosm.viewers.get(segment)
    if not known or present in known:
        return {present: 1.0}
    ranked = sorted(known, key=lambda state: (-len(state & present), -known[state]))
    nearest = ranked[: max(1, min(len(ranked) // 5, horizon))]
    return dict.fromkeys(nearest, 1 / len(nearest))


def _carry(vosm: Vosm, belief: dict[State, float], segment: int) -> dict[State, float]:
    moves = [(start, end, count) for (start, end), count in vosm.moves.get(segment, {}).items() if start in belief]
    leaving: dict[State, int] = defaultdict(int)
    for start, _, count in moves:
        leaving[start] += count
    # Where no viewer is known to have gone on, the same objects hold the attention.
    carried = defaultdict(float, {state: share for state, share in belief.items() if state not in leaving})
    for start, end, count in moves:
        carried[end] += belief[start] * count / leaving[start]
    return carried


class Semantics:
    """A video's side files, ready for any of its layouts."""

    def __init__(self, sfd: Sfd, vosm: Vosm | None = None) -> None:
        self.sfd, self.vosm = sfd, vosm
        self.footprints = lru_cache(maxsize=8)(sfd.footprints)
        self._model = lru_cache(maxsize=8)(self._build_model)

    def _build_model(self, layout: Layout) -> SeawareModel:
        assert layout.grid_shape
        return SeawareModel(layout.grid_shape, self.footprints(layout), self.vosm)

    def predict(
        self,
        layout: Layout,
        seconds: float,
        view: Bools,
        ahead: list[float],
        served: Sequence[tuple[float, Bools]] = (),
    ) -> Floats:
        """[row, tile] for each time in `ahead`, counted in seconds from the view's own."""
        if layout.grid_shape is None:
            cover = shares(layout, _STAND_IN_GRID)
            others = [(time, views @ cover > 0.5) for time, views in served]
            on_grid = self.predict(_STAND_IN_GRID, seconds, view @ cover > 0.5, ahead, others)
            return on_grid @ shares(_STAND_IN_GRID, layout)
        length = self.sfd.segment_duration
        rows = [min(max(0, round(each / length)), 64) for each in ahead]
        by_segment = {int(time / length + 1e-3): views for time, views in served}
        future = self._model(layout).predict(int(seconds / length + 1e-3), view, max(1, *rows), by_segment)
        predicted: Floats = np.vstack([view, future])[rows]
        return predicted


@lru_cache(maxsize=16)
def _shifts(columns: int, rows: int) -> tuple[Ints, Ints]:
    """[shift, tile]: the tile that lands there, or -1; and each shift's steps. Standing still comes first."""
    row, column = np.divmod(np.arange(columns * rows), columns)
    moves = [
        (right, down) for right in range(-((columns - 1) // 2), columns // 2 + 1) for down in range(1 - rows, rows)
    ]
    moves = sorted((move for move in moves if sum(map(abs, move)) * BETA < 1), key=lambda move: sum(map(abs, move)))
    sources = [
        np.where((row >= down) & (row - down < rows), (row - down) * columns + (column - right) % columns, -1)
        for right, down in moves
    ]
    return np.array(sources), np.abs(moves).sum(axis=1)
