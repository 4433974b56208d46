"""Boxes on the sphere, as centre yaw, centre pitch, width and height, and making one of those seen in many views."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import Floats, wrap_yaw

_AT_THE_EDGE = 0.015  # share of a view
_SAME_OBJECT = 0.45  # intersection over union
_PART_OF_IT = 0.6  # share of a box that lies inside another
_ALONG = np.linspace(0, 1, 9)


class Detection(NamedTuple):
    box: Floats
    label: str
    score: float
    cut: bool = False
    """Whether the view's edge hides part of it."""


def on_sphere(camera: Camera, corners: Floats, label: str, score: float) -> Detection:
    left, top, right, bottom = corners
    yaw, pitch = camera.angles_at(left + (right - left) * _ALONG, top + (bottom - top) * _ALONG[:, None])
    middle = yaw[len(_ALONG) // 2, len(_ALONG) // 2]
    turn = wrap_yaw(yaw - middle)
    box = [
        wrap_yaw(middle + (turn.min() + turn.max()) / 2),
        (pitch.min() + pitch.max()) / 2,
        np.ptp(turn),
        np.ptp(pitch),
    ]
    return Detection(np.array(box, float), label, score, min(left, top, 1 - right, 1 - bottom) < _AT_THE_EDGE)


def intersection(one: Floats, other: Floats) -> float:
    apart = np.abs([wrap_yaw(one[0] - other[0]), one[1] - other[1]])
    return float(np.prod(np.clip((one[2:] + other[2:]) / 2 - apart, 0, np.minimum(one[2:], other[2:]))))


def merged(detections: Sequence[Detection]) -> list[Detection]:
    """A whole view of an object stands for it. One that is cut in every view is put together from its parts."""
    kept: list[Detection] = []
    for each in sorted(detections, key=lambda each: (each.cut, -each.score)):
        for position, other in enumerate(kept):
            if each.label != other.label:
                continue
            common = intersection(each.box, other.box)
            areas = (np.prod(each.box[2:]), np.prod(other.box[2:]))
            if common > _SAME_OBJECT * (sum(areas) - common) or (each.cut and common > _PART_OF_IT * min(areas)):
                if other.cut:
                    kept[position] = other._replace(box=_around(other.box, each.box))
                break
        else:
            kept.append(each)
    return kept


def _around(one: Floats, other: Floats) -> Floats:
    centres = np.array([one[:2], [one[0] + wrap_yaw(other[0] - one[0]), other[1]]])
    halves = np.array([one[2:], other[2:]]) / 2
    low, high = (centres - halves).min(axis=0), (centres + halves).max(axis=0)
    return np.array(
        [wrap_yaw((low[0] + high[0]) / 2), (low[1] + high[1]) / 2, min(360, high[0] - low[0]), high[1] - low[1]]
    )
