import numpy as np
import pytest

from tiled_dash.geometry.sphere import wrap_yaw
from viewport_stream.blocks import blocks_for
from viewport_stream.slots import Slots


def share_of_neighbours_kept(assigned):
    """Of the pairs of blocks that touch within a face."""
    place = {block: divmod(slot, 15) for slot, block in enumerate(assigned.tolist())}
    kept = []
    for block, (row, column) in place.items():
        if block % 10 < 9 and block + 1 in place:
            kept.append(place[block + 1] == (row, column + 1))
        if block % 100 < 90 and block + 10 in place:
            kept.append(place[block + 10] == (row + 1, column))
    return np.mean(kept)


@pytest.mark.parametrize(("pitch", "least_kept"), [(0, 0.85), (-20, 0.75), (85, 0.7)])
def test_through_whole_turns_blocks_stay_put_and_beside_their_neighbours(pitch, least_kept):
    slots, before, kept, moved = Slots(), None, [], []
    for yaw in wrap_yaw(np.arange(0, 800, 4)):
        assigned = slots.assign(blocks := blocks_for(yaw, pitch), yaw)
        assert sorted(assigned) == sorted(blocks)
        kept.append(share_of_neighbours_kept(assigned))
        moved.append(0 if before is None else np.sum(np.isin(before, assigned) & (before != assigned)))
        before = assigned
    assert np.mean(kept) > least_kept
    assert np.mean(moved) < 6


def test_whatever_the_head_does_each_block_has_one_slot():
    slots, random = Slots(), np.random.default_rng(0)
    for yaw, pitch, count in random.integers([-180, -90, 1], [180, 91, 151], (100, 3)):
        blocks = random.permutation(blocks_for(yaw, pitch))[:count]
        assigned = slots.assign(blocks, yaw)
        assert sorted(assigned[assigned < 600]) == sorted(blocks)
        assert np.array_equal(slots.assign(blocks, yaw), assigned)
