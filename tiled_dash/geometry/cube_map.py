"""Where the parts of a cube map lie on the sphere. The picture is OMAF's (ISO/IEC 23090-2), of three faces by two:

    left    front   right
    bottom  back    top

The lower row is one band too, turned so that its upper edge is the one that meets the right face.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from tiled_dash.geometry.sphere import MERIDIANS, Floats, to_angles, to_vector

COLUMNS, ROWS = 3, 2
_PARALLELS = 180  # a curved edge becomes steps of one degree
_RIGHT, _UP, _FORWARD = np.eye(3)
# For each face in reading order: its centre, and the directions of the picture's right and down on it.
_FACES = np.array(
    [
        [-_RIGHT, _FORWARD, -_UP],
        [_FORWARD, _RIGHT, -_UP],
        [_RIGHT, -_FORWARD, -_UP],
        [-_UP, -_FORWARD, -_RIGHT],
        [-_FORWARD, _UP, -_RIGHT],
        [_UP, _FORWARD, -_RIGHT],
    ]
)


def point_in_picture(yaw: ArrayLike, pitch: ArrayLike) -> tuple[Floats, Floats]:
    """Where a direction is drawn, in shares of the picture from its top left corner."""
    ray = to_vector(yaw, pitch)
    face = (ray @ _FACES[:, 0].T).argmax(axis=-1)
    depth, across, down = np.moveaxis((_FACES[face] * ray[..., None, :]).sum(axis=-1), -1, 0)
    row, column = np.divmod(face, COLUMNS)
    return (column + (1 + across / depth) / 2) / COLUMNS, (row + (1 + down / depth) / 2) / ROWS


def direction_at(x: float, y: float) -> tuple[Floats, Floats]:
    """The inverse of `point_in_picture`."""
    column, across = divmod(x * COLUMNS, 1)
    row, down = divmod(y * ROWS, 1)
    return to_angles(np.array([1, 2 * across - 1, 2 * down - 1]) @ _FACES[int(row * COLUMNS + column)])


def strips_of(x: float, y: float, width: float, height: float) -> Floats:
    """[strip, 4]: a rectangle of the cube map, as thin rectangles of an equirectangular picture.

    They stay together across the seam, so they may reach past either side of that picture.
    """
    yaw, pitch = direction_at(x + width / 2, y + height / 2)
    own_meridian = int((yaw + 180) / 360 * MERIDIANS) % MERIDIANS
    own_parallel = min(int((90 - pitch) / 180 * _PARALLELS), _PARALLELS - 1)
    across, down = _points_of_cells()
    inside = (x <= across) & (across < x + width) & (y <= down) & (down < y + height)
    inside[own_parallel, own_meridian] = True  # however small it is
    # Around a pole there is no side to stay on.
    first_meridian = 0 if inside.any(axis=0).all() else own_meridian - MERIDIANS // 2
    edges = np.diff(np.roll(inside, -first_meridian, axis=1), axis=1, prepend=False, append=False)
    parallels, meridians = np.nonzero(edges)
    starts, ends = meridians[0::2], meridians[1::2]
    in_cells = np.stack([starts + first_meridian, parallels[0::2], ends - starts, np.ones_like(starts)], axis=1)
    strips: Floats = in_cells / (MERIDIANS, _PARALLELS, MERIDIANS, _PARALLELS)
    return strips


@cache
def _points_of_cells() -> tuple[Floats, Floats]:
    """[parallel, meridian]: where the cube map has the centre of each cell of an equirectangular picture."""
    yaw = (np.arange(MERIDIANS) + 0.5) * 360 / MERIDIANS - 180
    pitch = 90 - (np.arange(_PARALLELS) + 0.5) * 180 / _PARALLELS
    return point_in_picture(yaw, pitch[:, None])
