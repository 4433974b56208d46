"""Moving blocks between the cube's tiles, the packed frame of 15×10 slots, and the strip. Pixels are only copied."""

from collections.abc import Mapping

import numpy as np

from tiled_dash.geometry.sphere import Ints, Pixels
from viewport_stream.blocks import ACROSS, EMPTY, SLOTS
from viewport_stream.tiling import Tiling

SLOT_COLUMNS = 15
SLOT_ROWS = SLOTS // SLOT_COLUMNS


def pack(tiling: Tiling, tiles: Mapping[int, Pixels], slots: Ints, packed: Pixels) -> None:
    """Fills one plane of the packed frame from that plane of the tiles. An empty slot is left as it is."""
    side = len(packed) // SLOT_ROWS
    for slot, block in enumerate(slots.tolist()):
        if block != EMPTY:
            tile, row, column = tiling.place_of(block)
            _block(packed, *divmod(slot, SLOT_COLUMNS), side)[:] = _block(tiles[tile], row, column, side)


def unpack(packed: Pixels, slots: Ints) -> Pixels:
    """One plane of the strip. Blocks that are not carried are 0."""
    side = len(packed) // SLOT_ROWS
    strip = np.zeros((6 * ACROSS * side, ACROSS * side), np.uint8)
    for slot, block in enumerate(slots.tolist()):
        if block != EMPTY:
            row, column = divmod(block, ACROSS)
            _block(strip, row, column, side)[:] = _block(packed, *divmod(slot, SLOT_COLUMNS), side)
    return strip


def _block(plane: Pixels, row: int, column: int, side: int) -> Pixels:
    return plane[row * side : (row + 1) * side, column * side : (column + 1) * side]
