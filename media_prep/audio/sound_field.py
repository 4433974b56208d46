"""The arithmetic of ambiX sound fields: ACN order and SN3D levels."""

import math

import numpy as np
from numpy.polynomial import Legendre

from media_prep.source.metadata.ambisonics import Ambisonics
from media_prep.source.metadata.spherical import Pose
from tiled_dash.geometry.sphere import Floats

_W, _Y = 0, 1


def stereo_gains(field: Ambisonics) -> Floats:
    """[ear, channel]: a cardioid microphone towards each side, and the head-locked sound as it is."""
    gains = np.zeros((2, len(field.stored_at)))
    gains[:, _W], gains[:, _Y] = 0.5, (0.5, -0.5)
    if field.head_locked:
        gains[:, field.components :] = np.eye(2)
    return gains


def rotation(order: int, pose: Pose) -> Floats:
    """[component out, component in]. Fitted to sounds from many directions, for which it is exact."""
    directions = np.random.default_rng(0).normal(size=(4 * (order + 1) ** 2, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    before = _harmonics(order, directions)
    after = _harmonics(order, directions @ pose.matrix.T)
    gains: Floats = np.linalg.lstsq(before, after)[0].T
    return gains


def _harmonics(order: int, directions: Floats) -> Floats:
    """[direction, component], for unit vectors of right, up and back."""
    right, up, back = directions.T
    azimuth, columns = np.arctan2(-right, -back), []
    for degree in range(order + 1):
        for index in range(-degree, degree + 1):
            m = abs(index)
            level = math.sqrt((2 if m else 1) * math.factorial(degree - m) / math.factorial(degree + m))
            legendre = (1 - up**2) ** (m / 2) * Legendre.basis(degree).deriv(m)(up)
            columns.append(level * legendre * (np.sin if index < 0 else np.cos)(m * azimuth))
    return np.stack(columns, axis=1)
