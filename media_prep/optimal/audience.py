"""The probability that a viewer needs a block in a segment, smoothed so that few viewers do not dictate the layout."""

from collections.abc import Sequence

import numpy as np

from media_prep.optimal.cells import Cells
from tiled_dash.geometry.sphere import Bools, FieldOfView, Floats, Ints
from tiled_dash.geometry.traces import HeadTrace

_VIEWS = 1024  # drawn for each segment; with 256, layouts fit the draw and cost 0.7% more
_MOMENTS = 5  # of a segment
_PRIOR_VIEWERS = 1.5  # viewers' worth of level heads that face any way
_SPREAD = (14.0, 7.0)  # degrees of yaw and pitch by which one viewer is blurred; less as there are more


class Audience:
    def __init__(self, cells: Cells, traces: Sequence[HeadTrace], fov: FieldOfView) -> None:
        self._cells = cells
        self._traces = traces
        self._fov = fov
        self._layout = cells.layout(cells.grid(1))

    def views(self, start: float, length: float) -> Bools:
        """[row, column, view]: whether a cell is seen at some time in the segment. The views are equally likely."""
        random = np.random.default_rng(0)
        moments = start + np.linspace(0, length, _MOMENTS)
        present = [
            trace.at(moments) for trace in self._traces if trace.time[0] <= start + length and start <= trace.end
        ]
        from_prior = round(_VIEWS * _PRIOR_VIEWERS / (_PRIOR_VIEWERS + len(present)))
        paths = np.zeros((_VIEWS, 2, _MOMENTS))
        paths[:from_prior, 0] = np.linspace(-180, 180, from_prior, endpoint=False)[:, None]
        paths[:from_prior, 1] = random.normal(0, 15, (from_prior, 1))
        if present:
            # The width shrinks with the count as a kernel density estimate's does.
            blur = random.normal(0, _SPREAD, (_VIEWS - from_prior, 2))[..., None] * len(present) ** (-1 / 5)
            paths[from_prior:] = (
                np.array(present)[np.arange(_VIEWS - from_prior) * len(present) // (_VIEWS - from_prior)] + blur
            )
        seen: Bools = np.logical_or.reduce(self._layout.visible(paths[:, 0], paths[:, 1], self._fov), axis=1)
        return seen.T.reshape(*self._cells.shape[::-1], _VIEWS)


def probability_needed(views: Bools, blocks: Ints) -> Floats:
    """The share of the views that see any cell of each block."""
    (rows, columns, count), (left, top, right, bottom) = views.shape, blocks
    widths, heights = right - left, bottom - top
    # As sets of views, 64 to a word, which grow by a column and then a row at a time.
    packed = np.pad(np.packbits(views, axis=-1), ((0, 0), (0, 0), (0, -count % 64 // 8)))
    of_cell = np.ascontiguousarray(packed).view(np.uint64)
    seeing = np.zeros((widths.max() + 1, heights.max() + 1, rows, columns))
    of_row = of_cell
    for width in range(1, widths.max() + 1):
        of_block = of_row = of_row[:, : columns - width + 1] | of_cell[:, width - 1 :]
        for height in range(1, heights.max() + 1):
            of_block = of_block[: rows - height + 1] | of_row[height - 1 :]
            seeing[width, height, : rows - height + 1, : columns - width + 1] = np.bitwise_count(of_block).sum(axis=-1)
    probabilities: Floats = seeing[widths, heights, top, left] / count
    return probabilities
