import numpy as np
import pytest

from viewport_stream.blocks import blocks_for
from viewport_stream.packing import pack, unpack
from viewport_stream.slots import Slots
from viewport_stream.tiling import HALVES, QUARTER_FACES

CUTS = {
    HALVES: lambda strip: [np.hstack(np.vsplit(half, 2)) for half in np.vsplit(strip, 2)],
    QUARTER_FACES: lambda strip: [tile for pair in np.vsplit(strip, 12) for tile in np.hsplit(pair, 2)],
}


@pytest.mark.parametrize("tiling", CUTS, ids=["halves", "quarter faces"])
@pytest.mark.parametrize(("side", "count"), [(1, 150), (8, 120)])
def test_packing_loses_nothing(tiling, side, count):
    strip, slots = np.random.default_rng(0).integers(1, 256, (60 * side, 10 * side), np.uint8), Slots()
    tiles, packed = CUTS[tiling](strip), np.zeros((10 * side, 15 * side), np.uint8)
    for yaw, pitch in [(0, 0), (30, 10), (170, -80), (-100, 60), (90, 0)]:
        assigned = slots.assign(blocks := blocks_for(yaw, pitch)[:count], yaw)
        pack(tiling, {tile: tiles[tile] for tile in tiling.tiles_of(blocks.tolist())}, assigned, packed)
        carried = np.kron(np.isin(np.arange(600), blocks).reshape(60, 10), np.ones((side, side), np.uint8))
        assert np.array_equal(unpack(packed, assigned), strip * carried)
