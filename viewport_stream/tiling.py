"""How the cube is cut into tiles, which are encoded apart, so that the edge decodes only those near a view."""

from collections.abc import Iterable

import numpy as np

from tiled_dash.geometry.sphere import Ints
from tiled_dash.presentation.model import CUBE_IN_HALVES, CUBE_IN_QUARTER_FACES
from viewport_stream.blocks import ACROSS, BLOCKS


class Tiling:
    def __init__(self, version: int, blocks: Ints) -> None:
        """`blocks` is [tile, row, column]."""
        self.version = version
        self.count, self.rows, self.columns = blocks.shape
        self._places = {int(block): place for place, block in np.ndenumerate(blocks)}

    def place_of(self, block: int) -> tuple[int, ...]:
        """Its tile, and its row and column there."""
        return self._places[block]

    def tiles_of(self, blocks: Iterable[int]) -> set[int]:
        return {self._places[block][0] for block in blocks}


_STRIP, _SIDE = np.arange(BLOCKS), ACROSS // 2

HALVES = Tiling(CUBE_IN_HALVES, _STRIP.reshape(2, 2, -1, ACROSS).transpose(0, 2, 1, 3).reshape(2, -1, 2 * ACROSS))
"""Three faces each: their part of the strip, cut in two and set side by side. Nearly every view needs both."""
QUARTER_FACES = Tiling(
    CUBE_IN_QUARTER_FACES, _STRIP.reshape(-1, _SIDE, 2, _SIDE).transpose(0, 2, 1, 3).reshape(-1, _SIDE, _SIDE)
)
"""In the strip's reading order."""
TILINGS = {str(each.version): each for each in (HALVES, QUARTER_FACES)}
