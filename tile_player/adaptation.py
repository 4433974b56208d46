"""Choosing each tile's quality for a segment. The browser player's adaptation.js does the same."""

from collections.abc import Sequence

import numpy as np

from tiled_dash.geometry.sphere import Bools, Floats, Ints, wrap_yaw
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.video import TiledPeriod

ADAPTATIONS = ("view", "zones", "predictive")
SAFETY = 0.85  # of the estimated bandwidth is planned with
_VIEWPORT_RADIUS, _SPEED_SECONDS = 60, 0.1  # Petrangeli et al., ACM MM 2017


def path_ahead(trace: HeadTrace, time: float, seconds: float) -> tuple[Floats, Floats]:
    """Where the head will point if it keeps the speed of its last 100 ms."""
    (yaw_then, yaw), (pitch_then, pitch) = trace.at([time - _SPEED_SECONDS, time])
    part, scale = np.linspace(0, 1, 7), seconds / _SPEED_SECONDS
    turn = np.clip(wrap_yaw(yaw - yaw_then) * scale, -360, 360)
    return wrap_yaw(yaw + turn * part), np.clip(pitch + (pitch - pitch_then) * scale * part, -90, 90)


def zones(period: TiledPeriod, yaw: Floats, pitch: Floats) -> list[Bools]:
    """The viewport along a path, the tiles beside it, and the rest. A polar tile never counts as beside."""
    layout = period.layout
    viewport = layout.distance(yaw, pitch).min(axis=0) < _VIEWPORT_RADIUS - 1e-6
    in_belt = layout.boxes[2] < 360
    adjacent = (viewport & in_belt) @ layout.neighbours & in_belt & ~viewport
    return [viewport, adjacent, ~viewport & ~adjacent]


def allocate_qualities(period: TiledPeriod, groups: Sequence[Bools], bandwidth: float) -> Ints:
    """Each group in turn gets the best quality that is left to afford. Tiles in no group stay at the lowest."""
    rates = np.array([track.representation.bandwidth for track in period.tracks])[period.track_table]
    chosen = np.zeros(len(rates), int)
    left = SAFETY * bandwidth - rates[:, 0].sum()
    level = period.qualities - 1
    for group in groups:
        extra = (rates[group] - rates[group, :1]).sum(axis=0)
        while level and extra[level] > left:
            level -= 1
        chosen[group], left = level, left - extra[level]
    best: Ints = np.minimum(chosen, [len(ladder) - 1 for ladder in period.ladders])
    return best
