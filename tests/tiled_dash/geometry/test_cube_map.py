import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tiled_dash.geometry.cube_map import direction_at, point_in_picture
from tiled_dash.geometry.layout import CUBE_MAP, Layout, Rectangle, shares
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import DEFAULT_FOV, FieldOfView, to_vector, wrap_yaw

FACES, QUARTERS, NINTHS = (Layout.grid(3 * each, 2 * each, CUBE_MAP) for each in (1, 2, 3))
ACROSS_FACES = Layout.grid(4, 3, CUBE_MAP)
yaws, pitches = st.floats(-180, 179.9), st.floats(-90, 90)


def tile_at(layout, yaw, pitch):
    """Without strips: straight from the picture."""
    columns, rows = (round(1 / side) for side in layout.tiles[0][2:])
    x, y = point_in_picture(yaw, pitch)
    return np.minimum(y * rows, rows - 1).astype(int) * columns + np.minimum(x * columns, columns - 1).astype(int)


def hit_by_rays(layout, yaw, pitch, fov):
    hit = tile_at(layout, *Camera(yaw, pitch, FieldOfView(*fov)).pixel_angles((60, 60)))
    return np.isin(np.arange(len(layout)), hit)


def test_tiles_lie_where_ffmpeg_projects_them():
    picture = np.arange(len(NINTHS), dtype=np.uint8).reshape(6, 9).repeat(60, axis=0).repeat(60, axis=1)
    command = ["ffmpeg", "-v", "error", "-f", "rawvideo", "-pix_fmt", "gray", "-s", "540x360", "-i", "-", "-vf"]
    omaf = "v360=c3x2:e:in_forder=lfrdbu:in_frot=000313:interp=near:w=72:h=36"
    converted = subprocess.run([*command, omaf, "-f", "rawvideo", "-"], input=picture.tobytes(), capture_output=True)
    tiles = np.frombuffer(converted.stdout, np.uint8).reshape(36, 72, 1)
    yaw, pitch = np.meshgrid(np.arange(-177.5, 180, 5), np.arange(87.5, -90, -5))
    assert np.take_along_axis(NINTHS.distance(yaw, pitch), tiles, axis=-1).max() < 1.5


@given(yaws, pitches, st.sampled_from([FACES, QUARTERS, NINTHS, ACROSS_FACES]))
def test_visible_tiles_are_those_that_rays_through_the_view_hit(yaw, pitch, layout):
    seen = layout.visible(yaw, pitch)
    assert (seen >= hit_by_rays(layout, yaw, pitch, np.subtract(DEFAULT_FOV, 5))).all()
    assert (seen <= hit_by_rays(layout, yaw, pitch, np.add(DEFAULT_FOV, 8))).all()


@pytest.mark.parametrize("layout", [QUARTERS, NINTHS, Layout.grid(6, 4)])
def test_arcs_tell_what_is_visible(layout):
    yaw, pitch = np.meshgrid(np.arange(-179.0, 180, 3), np.arange(-60, 61, 7))
    centre, reach, exists = (each[pitch + 90] for each in layout.arcs(DEFAULT_FOV))
    by_arcs = exists & (np.abs(wrap_yaw(centre - yaw[..., None])) < reach)
    assert (by_arcs != layout.visible(yaw, pitch)).mean() < 0.005


@pytest.mark.parametrize("layout", [FACES, NINTHS])
def test_neighbours_share_a_corner_on_the_cube(layout):
    inside = (1e-7, 1 - 1e-7)
    corners = np.array(
        [
            [to_vector(*direction_at(x + across * width, y + down * height)) for across in inside for down in inside]
            for x, y, width, height in layout.tiles
        ]
    )
    meeting = np.einsum("aik,bjk->abij", corners, corners).max(axis=(2, 3)) > 1 - 1e-8
    assert (layout.neighbours == meeting).all()


def test_the_box_around_a_face_holds_across_the_seam_and_around_a_pole():
    yaw, pitch, width, height = FACES.boxes
    assert wrap_yaw(yaw[[0, 1, 2, 4]]).tolist() == pytest.approx([-90, 0, 90, -180])
    assert width.tolist() == pytest.approx([90, 90, 90, 360, 90, 360])
    assert (pitch + height / 2).tolist() == pytest.approx([45, 45, 45, -35, 45, 90])


def test_a_view_carries_over_between_projections():
    grid = Layout.grid(4, 2)
    assert shares(FACES, grid).sum(axis=0) == pytest.approx(1)
    assert shares(grid, FACES)[:, 4].tolist() == pytest.approx([0.25, 0, 0, 0.25] * 2)
    assert np.flatnonzero(shares(FACES, QUARTERS)[4] > 0.99).tolist() == [14, 15, 20, 21]


def test_a_speck_is_a_tile_too():
    layout = Layout((Rectangle(0.5, 0.25, 1e-6, 1e-6), Rectangle(0.5, 0.75, 1e-6, 1e-6)), CUBE_MAP)
    assert layout.visible(0, 0).tolist() == [True, False]
