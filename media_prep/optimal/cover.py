"""The cheapest set of blocks that covers every cell exactly once."""

import numpy as np
from scipy import optimize, sparse

from host_system.errors import ViewaheadError
from tiled_dash.geometry.sphere import Floats, Ints

_BRANCHING_SECONDS = 10.0
_FIRST_CHOICE, _WIDEST_CHOICE = 600, 5000  # blocks that branching may use


def cheapest_cover(blocks: Ints, costs: Floats, most: int | None = None) -> Ints:
    """The positions of the chosen blocks, of which there are at most `most`."""
    matrix, target = _constraints(blocks)
    costs, coarse = costs / np.median(costs), _coarsest(blocks)
    if most is not None and most < len(coarse):
        raise ViewaheadError(f"this picture needs at least {len(coarse)} tiles, since a tile's sides are limited")
    limit = most or len(target)
    # The linear program's solution is nearly always whole already.
    relaxed = optimize.linprog(
        costs, np.ones((1, len(costs))), [limit], matrix, target, method="highs-ipm", options={"presolve": False}
    )
    shares, bound, reduced = relaxed.x, relaxed.fun, relaxed.lower.marginals
    if np.abs(shares - shares.round()).max() < 1e-6:
        return np.flatnonzero(shares > 0.5)
    # A block whose reduced cost exceeds the gap between a known cover and the bound is in no better cover.
    best, ranked, width = coarse, np.argsort(reduced), _FIRST_CHOICE
    while True:
        allowed = np.union1d(np.union1d(ranked[:width], best), np.flatnonzero(shares > 1e-6))
        exactly_once = optimize.LinearConstraint(matrix[:, allowed], target, target)
        few_enough = optimize.LinearConstraint(np.ones((1, len(allowed))), 0, limit)
        options = {"time_limit": _BRANCHING_SECONDS, "mip_rel_gap": 1e-6}
        result = optimize.milp(
            costs[allowed], constraints=[exactly_once, few_enough], integrality=1, bounds=(0, 1), options=options
        )
        if result.x is not None and result.fun < costs[best].sum():
            best = allowed[result.x > 0.5]
        needed = min(_WIDEST_CHOICE, int((reduced <= costs[best].sum() - bound).sum()))
        if needed <= width:
            return best
        width = min(needed, 3 * width)


def _constraints(blocks: Ints) -> tuple[sparse.csc_array, Floats]:
    """Each cell's equation less its neighbours' to the left and above, so a block has four entries, not one a cell."""
    left, top, right, bottom = blocks
    columns, rows = right.max(), bottom.max()
    x = np.concatenate([left, right, left, right])
    y = np.concatenate([top, top, bottom, bottom])
    signs = np.repeat([1.0, -1, -1, 1], len(left))
    block = np.tile(np.arange(len(left)), 4)
    inside = (x < columns) & (y < rows)
    matrix = sparse.csc_array(
        (signs[inside], ((y * columns + x)[inside], block[inside])), shape=(rows * columns, len(left))
    )
    return matrix, np.eye(1, rows * columns)[0]


def _coarsest(blocks: Ints) -> Ints:
    """A cover by as few blocks as there can be."""
    starts, ends = blocks[:2], blocks[2:]
    sides = (ends - starts).max(axis=1, keepdims=True)
    return np.flatnonzero(
        ((starts % sides == 0) & (ends == np.minimum(starts + sides, ends.max(axis=1, keepdims=True)))).all(axis=0)
    )
