"""Each tile's expected share of the view, from the head's motion and from what draws the eye."""

from functools import lru_cache

import numpy as np

from super_resolution.manifest_tracks import SegmentMeasures
from tiled_dash.geometry.layout import Layout
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import FieldOfView, Floats, wrap_yaw
from tiled_dash.geometry.traces import SAMPLE_INTERVAL, HeadTrace

_CELL = 7.5  # degrees between the gazes that are weighed
_YAWS, _PITCHES = np.arange(-180, 180, _CELL), np.arange(-90, 90.1, _CELL)
# A head ends up about where it would after this many seconds at its speed, give or take an angle that grows with the
# speed. The tails are heavy. Fitted to viewers of Wu et al. 2017, for half a second to a second and a half ahead.
_MOMENTUM, _SPREAD_SECONDS, _PITCH_SPREAD = 0.17, 0.35, 0.45
_LEAST_SPREAD = 4.0  # degrees; about half a cell
_PULL = 1.0  # how much likelier a gaze is if it sees only the most striking tile; not fitted


def view_chances(
    layout: Layout, fov: FieldOfView, trace: HeadTrace, now: float, ahead: float, measures: SegmentMeasures | None
) -> Floats:
    """For the moment `ahead` seconds after `now`. The trace is not read beyond `now`."""
    (yaw_then, yaw), (pitch_then, pitch) = trace.at([now - SAMPLE_INTERVAL, now])
    turning = wrap_yaw(yaw - yaw_then) / SAMPLE_INTERVAL
    nodding = (pitch - pitch_then) / SAMPLE_INTERVAL
    carried = min(_MOMENTUM, ahead / 2)
    spread = _LEAST_SPREAD + min(_SPREAD_SECONDS, ahead / 2) * np.hypot(turning, nodding)
    across = wrap_yaw(_YAWS - yaw - carried * turning) / spread
    upward = (_PITCHES - pitch - carried * nodding) / max(_LEAST_SPREAD, _PITCH_SPREAD * spread)
    weights = ((1 + across**2 + upward[:, None] ** 2) ** -1.5).ravel()
    shares = _shares_by_gaze(layout, fov)
    if measures:
        weights = weights * (1 + _PULL * min(1.0, ahead) * (shares @ (measures.saliency + measures.motion)) / 2)
    chances: Floats = weights @ shares / weights.sum()
    return chances


@lru_cache(maxsize=16)
def _shares_by_gaze(layout: Layout, fov: FieldOfView) -> Floats:
    """[gaze, tile]"""
    return np.concatenate([layout.shares_of_view(Camera(0, pitch, fov), _YAWS) for pitch in _PITCHES])
