"""The basic cells of a picture, and the rectangles of them that may become tiles."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from media_prep.encoding.plan import SMALLEST_TILE
from media_prep.source.projection import Area
from tiled_dash.geometry.layout import Layout, Rectangle
from tiled_dash.geometry.sphere import Ints

_USUAL_COLUMNS = 30


@dataclass(frozen=True)
class Cells:
    """A *block* is a rectangle of cells, as left, top, right and bottom. Arrays of them are [4, block]."""

    size: tuple[int, int]
    side: int
    filmed: Area | None = None
    """The part of the picture that the cells cover, if not all."""
    longest_side: int = 12
    """Of a tile, in cells."""

    @classmethod
    def of(cls, size: tuple[int, int], filmed: Area | None = None) -> "Cells":
        """About 30 across, of whole macroblocks."""
        return cls(size, max(SMALLEST_TILE, 16 * round(size[0] / _USUAL_COLUMNS / 16)), filmed)

    @cached_property
    def edges(self) -> tuple[list[int], list[int]]:
        """In pixels, across and down. A remainder too small to encode joins the last cell."""
        x, y, width, height = self.filmed or Area(0, 0, *self.size)
        across, down = (
            [*range(start, start + max(1, length - SMALLEST_TILE + 1), self.side), start + length]
            for start, length in ((x, width), (y, height))
        )
        return across, down

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.edges[0]) - 1, len(self.edges[1]) - 1

    @cached_property
    def candidates(self) -> Ints:
        across, down = (
            np.array(
                [
                    (start, end)
                    for start in range(count)
                    for end in range(start + 1, min(count, start + self.longest_side) + 1)
                ]
            )
            for count in self.shape
        )
        left, right = np.repeat(across, len(down), axis=0).T
        top, bottom = np.tile(down, (len(across), 1)).T
        return np.array([left, top, right, bottom])

    def grid(self, side: int) -> Ints:
        """Equal blocks, in reading order."""
        columns, rows = self.shape
        corners = [(x, y) for y in range(0, rows, side) for x in range(0, columns, side)]
        return np.array([(x, y, min(columns, x + side), min(rows, y + side)) for x, y in corners]).T

    def areas(self, blocks: Ints) -> list[Area]:
        xs, ys = self.edges
        return [
            Area(xs[left], ys[top], xs[right] - xs[left], ys[bottom] - ys[top]) for left, top, right, bottom in blocks.T
        ]

    def layout(self, blocks: Ints) -> Layout:
        return Layout(tuple(Rectangle(*np.divide(area, self.size * 2).tolist()) for area in self.areas(blocks)))


def sums(values: NDArray[Any], blocks: Ints) -> NDArray[Any]:
    """[block, ...] from [row, column, ...]."""
    before = np.zeros((values.shape[0] + 1, values.shape[1] + 1, *values.shape[2:]), values.dtype)
    before[1:, 1:] = values.cumsum(axis=0).cumsum(axis=1)
    left, top, right, bottom = blocks
    inside: NDArray[Any] = before[bottom, right] - before[top, right] - before[bottom, left] + before[top, left]
    return inside
