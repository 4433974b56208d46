from itertools import product

import numpy as np
import pytest

from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import FieldOfView
from viewport_stream.blocks import blocks_for, blocks_of, nearest_blocks, share_of_view

# A block that is partly in view crosses the view's border, or lies inside and is wider than the grid's mesh.
ALONG, MESH = np.linspace(1e-6, 1 - 1e-6, 90), np.linspace(0.02, 0.98, 20)
BORDER = [(ALONG, 0 * ALONG + end) for end in ALONG[[0, -1]]]
POINTS = np.hstack([*BORDER, *(each[::-1] for each in BORDER), np.reshape(np.meshgrid(MESH, MESH), (2, -1))])


def test_every_visible_block_is_carried_in_every_direction():
    """By the cube's symmetry, each whole degree mirrors one in the first sixteenth. The others are sampled."""
    sixteenth = product(range(46), range(91))
    others = np.random.default_rng(0).integers([-180, -90], [180, 91], (800, 2)).tolist()
    most = 0
    for yaw, pitch in [*sixteenth, *others]:
        carried, seen = np.zeros((2, 600), bool)
        carried[blocks_for(yaw, pitch)] = seen[blocks_of(Camera(yaw, pitch).rays_at(*POINTS))] = True
        assert carried.sum() == 150
        assert carried[seen].all(), (yaw, pitch)
        most = max(most, seen.sum())
    assert 135 <= most <= 142  # the paper's count is 142


@pytest.mark.parametrize(("yaw", "pitch"), [(179.7, 0), (-179.6, 33.3), (12.5, 89.9), (540, -90)])
def test_directions_between_the_maps_entries(yaw, pitch):
    assert share_of_view(blocks_for(yaw, pitch), Camera(yaw, pitch)) == 1
    assert share_of_view(blocks_for(yaw + 180, -pitch), Camera(yaw, pitch)) == 0


def test_spare_blocks_forgive_a_small_turn_but_not_a_large_one():
    assert share_of_view(blocks_for(20, 10), Camera(23, 10)) == 1
    assert 0.5 < share_of_view(blocks_for(0, 0), Camera(40, 0)) < 0.8


@pytest.mark.parametrize(("fov", "most"), [((100, 90), 142), ((100, 68), 122), ((40, 70), 66), ((110, 60), 140)])
def test_a_view_of_any_size_is_covered_by_its_blocks_within_half_a_degree(fov, most):
    for yaw, pitch in np.random.default_rng(0).uniform([-180, -90], [180, 90], (40, 2)):
        blocks, margins = nearest_blocks(camera := Camera(yaw, pitch, FieldOfView(*fov)))
        assert share_of_view(blocks[margins <= 0.5], camera) > 0.998
        assert np.sum(margins == 0) <= most
