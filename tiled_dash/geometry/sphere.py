"""Directions on the sphere, and what a rectilinear view sees of it.

Angles are degrees. Yaw is in [-180, 180), 0 at the picture's centre and growing rightwards; pitch is in
[-90, 90], up positive. Vectors are (right, up, forward).
"""

from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Ints: TypeAlias = NDArray[np.integer[Any]]
Pixels: TypeAlias = NDArray[np.uint8]

MERIDIANS = 720  # half a degree apart, finer than the error of a headset's own pose


class FieldOfView(NamedTuple):
    width: float = 100.0
    height: float = 90.0


DEFAULT_FOV = FieldOfView()


def wrap_yaw(yaw: ArrayLike) -> Floats:
    angle = np.asarray(yaw)
    wrapped: Floats = angle - 360.0 * np.floor((angle + 180.0) / 360.0)
    return wrapped


def to_vector(yaw: ArrayLike, pitch: ArrayLike) -> Floats:
    longitude, latitude = np.broadcast_arrays(np.radians(yaw), np.radians(pitch))
    level = np.cos(latitude)
    return np.stack([level * np.sin(longitude), np.sin(latitude), level * np.cos(longitude)], axis=-1)


def to_angles(vector: Floats) -> tuple[Floats, Floats]:
    right, up, forward = vector[..., 0], vector[..., 1], vector[..., 2]
    return wrap_yaw(np.degrees(np.arctan2(right, forward))), np.degrees(np.arctan2(up, np.hypot(right, forward)))


def camera_axes(yaw: float, pitch: float) -> Floats:
    """Rows: the right, up and forward vectors of a level head that faces this way."""
    return np.stack([to_vector(yaw + 90, 0), to_vector(yaw, pitch + 90), to_vector(yaw, pitch)])


@lru_cache(maxsize=16)
def latitudes_in_view(fov: FieldOfView) -> tuple[Floats, Floats]:
    """The lowest and highest latitude seen on each meridian, for a view at yaw 0 and each whole pitch.

    Both are indexed [pitch + 90, meridian]; lowest >= highest where the meridian is out of view. A view is the
    inside of four planes, and on one meridian each plane bounds tan(latitude) from one side.
    """
    pitch = np.radians(np.arange(-90, 91))[:, None]
    longitude = np.radians((np.arange(MERIDIANS) + 0.5) * 360 / MERIDIANS - 180)[None, :]
    across, upward = np.tan(np.radians(fov) / 2)
    # Each axis's component of a point, as (factor of cos latitude, factor of sin latitude).
    forward = np.array(np.broadcast_arrays(np.cos(pitch) * np.cos(longitude), np.sin(pitch)))
    up = np.array(np.broadcast_arrays(-np.sin(pitch) * np.cos(longitude), np.cos(pitch)))
    right = np.array(np.broadcast_arrays(np.sin(longitude), 0 * pitch))
    lowest = np.full(forward.shape[1:], -90.0)
    highest = np.full(forward.shape[1:], 90.0)
    for level, slope in (
        across * forward - right,
        across * forward + right,
        upward * forward - up,
        upward * forward + up,
    ):
        bound = np.degrees(np.arctan2(level, np.abs(slope)))
        lowest = np.where(slope >= 0, np.maximum(lowest, -bound), lowest)
        highest = np.where(slope < 0, np.minimum(highest, bound), highest)
    return lowest, highest
