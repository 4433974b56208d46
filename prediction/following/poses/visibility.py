"""Which tiles a head sees from a direction that is known only roughly."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from prediction.following.poses.motion import Direction
from tiled_dash.geometry.layout import Layout
from tiled_dash.geometry.sphere import FieldOfView, Floats

_FAR = 1e4  # degrees: no turn in yaw brings the tile into view, or takes it out


def _below(errors: Floats) -> Floats:
    """The distribution function of Student's t with two degrees of freedom: heads start and stop without warning."""
    chances: Floats = 0.5 + 0.5 * errors / np.sqrt(2 + errors * errors)
    return chances


# The errors in pitch that are tried, in units of its spread, and the share of all errors that each stands for.
_PITCH_ERRORS = np.array([-12, -7, -4, -2, -0.6, 0.6, 2, 4, 7, 12])
_PITCH_WEIGHTS = np.diff([0, *_below((_PITCH_ERRORS[1:] + _PITCH_ERRORS[:-1]) / 2), 1])


def depths_in_view(layout: Layout, fov: FieldOfView, yaw: ArrayLike, pitch: ArrayLike) -> Floats:
    """[..., tile]: by how many degrees of yaw the view overlaps the tile. Negative for a hidden tile.

    The last axis of the angles is that of the tiles, or has a length of one.
    """
    rows = np.rint(np.minimum(np.maximum(pitch, -90), 90)).astype(int) + 90
    centre, reach = _arcs(layout, fov)[:, rows, np.arange(len(layout))]
    depths: Floats = reach - np.abs((centre + 180 - np.asarray(yaw)) % 360 - 180)
    return depths


def chances_in_view(layout: Layout, fov: FieldOfView, directions: Sequence[Direction], blur: float) -> Floats:
    """[direction, tile]. `blur` is the doubt, in degrees, about where the player takes its view to end."""
    yaw, pitch, yaw_spread, pitch_spread = np.array(directions).T[..., None, None]
    depths = depths_in_view(layout, fov, yaw, pitch + (pitch_spread + blur) * _PITCH_ERRORS[:, None])
    chances: Floats = _PITCH_WEIGHTS @ _below(depths / (yaw_spread + blur))
    return chances


@lru_cache(maxsize=256)
def _arcs(layout: Layout, fov: FieldOfView) -> Floats:
    """[2, pitch + 90, tile]: the yaw that sees the tile best, and how far from that the head still sees some of it."""
    centre, reach, exists = layout.arcs(fov)
    return np.array([centre, np.where(exists, np.where(reach >= 180, _FAR, reach), -_FAR)], np.float32)
