"""The cube's 600 blocks, and the visibility map.

The six faces stand in a strip, one above the other. Blocks are numbered along the strip's rows.
"""

import math
from functools import lru_cache

import numpy as np

from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import DEFAULT_FOV, FieldOfView, Floats, Ints, wrap_yaw

ACROSS = 10  # blocks on a face's side
BLOCKS = 6 * ACROSS**2
SLOTS = BLOCKS // 4
EMPTY = 0xFFFF  # in a slot that carries no block

# [face, rightwards downwards outwards]: right, left, up, down, front and back, as FFmpeg's v360 lays them out.
_FACES = np.array(
    [
        [(0, 0, -1), (0, -1, 0), (1, 0, 0)],
        [(0, 0, 1), (0, -1, 0), (-1, 0, 0)],
        [(1, 0, 0), (0, 0, 1), (0, 1, 0)],
        [(1, 0, 0), (0, 0, -1), (0, -1, 0)],
        [(1, 0, 0), (0, -1, 0), (0, 0, 1)],
        [(-1, 0, 0), (0, -1, 0), (0, 0, -1)],
    ],
    float,
)
_CLOCKWISE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
_SIDEWAYS = 2.0  # spare blocks reach this many times farther to the sides, since heads turn more than they nod
_SHARE_RAYS = (40, 34)


def places_of(rays: Floats) -> tuple[Ints, Floats, Floats]:
    """The face that each ray meets, and where: shares of its side, from its top left corner."""
    face = np.argmax(rays @ _FACES[:, 2].T, axis=-1)
    across, down, out = np.moveaxis(np.einsum("...ij,...j->...i", _FACES[face], rays), -1, 0)
    return face, (across / out + 1) / 2, (down / out + 1) / 2


def blocks_of(rays: Floats) -> Ints:
    face, across, down = places_of(rays)
    column, row = (np.minimum((each * ACROSS).astype(int), ACROSS - 1) for each in (across, down))
    blocks: Ints = (face * ACROSS + row) * ACROSS + column
    return blocks


def share_of_view(blocks: Ints, camera: Camera) -> float:
    """The high-resolution ratio: how much of the view's pixels these blocks cover."""
    return float(np.isin(blocks_of(camera.pixel_rays(_SHARE_RAYS)), blocks).mean())


def blocks_for(yaw: float, pitch: float) -> Ints:
    """The 150 for a 100°×90° view, at the nearest whole degree: all that are visible, then the nearest of the rest."""
    return np.sort(nearest_blocks(Camera(yaw, pitch))[0])


def nearest_blocks(camera: Camera) -> tuple[Ints, Floats]:
    """The 150 nearest a view, and the margin in degrees that takes in each: 0 if it is visible.

    A view that is larger than 100°×90° may touch more than 150, so it is filled from its middle.
    """
    yaw = int(wrap_yaw(round(camera.yaw)))
    pitch = round(min(90.0, max(-90.0, camera.pitch)))
    blocks, margins = _map_entry(yaw, pitch, covered(camera.fov))
    excess = max(0.0, (camera.fov.width - DEFAULT_FOV.width) / _SIDEWAYS, camera.fov.height - DEFAULT_FOV.height) / 2
    return blocks, np.maximum(0, margins - excess)


def covered(fov: FieldOfView) -> FieldOfView:
    """As much of a view as 150 blocks always cover, in whole degrees."""
    return FieldOfView(math.ceil(min(fov.width, DEFAULT_FOV.width)), math.ceil(min(fov.height, DEFAULT_FOV.height)))


@lru_cache(maxsize=8192)
def _map_entry(yaw: int, pitch: int, fov: FieldOfView) -> tuple[Ints, Floats]:
    # Two convex shapes are apart if all corners of one lie beyond a side of the other.
    view = _unit(Camera(yaw, pitch, fov).rays_at(*_CLOCKWISE.T))
    beyond_view = (_CORNERS @ _outward_normals(view).T).min(axis=0)
    beyond_block = (view @ _SIDES).min(axis=1).max(axis=0)
    beyond_view[:, 1::2] /= _SIDEWAYS
    gap = beyond_view.max(axis=1)
    rank = np.where(np.maximum(gap, beyond_block) > 1e-9, np.maximum(gap, beyond_block / _SIDEWAYS), 0)
    nearest = np.argpartition(rank, SLOTS)[:SLOTS]
    return nearest.astype(np.uint16), np.degrees(np.arcsin(rank[nearest]))


def _unit(vectors: Floats) -> Floats:
    units: Floats = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
    return units


def _outward_normals(corners: Floats) -> Floats:
    """Of the top, right, bottom and left side. The first axis runs over the corners."""
    return _unit(np.cross(corners, np.roll(corners, -1, axis=0)))


def _block_corners() -> Floats:
    face, row, column = np.unravel_index(np.arange(BLOCKS), (6, ACROSS, ACROSS))
    places = (np.stack([column, row], axis=-1) + _CLOCKWISE[:, None]) * 2 / ACROSS - 1
    return _unit(np.einsum("cbi,bij->cbj", places, _FACES[face, :2]) + _FACES[face, 2])


_CORNERS = _block_corners()  # [corner, block, axis]
_SIDES = _outward_normals(_CORNERS).transpose(0, 2, 1).copy()  # [side, axis, block]
