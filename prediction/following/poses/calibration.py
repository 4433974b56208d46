"""Checking reported poses against the tiles asked for, which also shows how wide the player sees."""

from collections import deque
from typing import NamedTuple

import numpy as np

from prediction.following.poses.motion import Direction
from prediction.following.poses.visibility import depths_in_view
from tiled_dash.geometry.layout import Layout
from tiled_dash.geometry.sphere import DEFAULT_FOV, Bools, FieldOfView, Floats

_SEGMENTS_KEPT = 16
_WIDTHS, _HEIGHTS = (40, 160), (30, 150)
_STEPS = [(across, up) for size in (10, 30) for across in (-size, 0, size) for up in (-size, 0, size) if across or up]
# The rest are errors: wrong tiles for each tile in view.
_FITS_WELL, _FITS_BADLY = 0.03, 0.3
_CONTRADICTION = 0.15  # counting only the tiles that are wrong beyond the tolerances
_YAW_TOLERANCE, _PITCH_TOLERANCE = 20.0, 10.0  # degrees, for roll and for the timing of a fast turn
_LEAST_BLUR, _BLUR_PER_ERROR = 0.3, 20.0  # degrees
_AGREEMENTS_TO_RECOVER = 2  # segments in a row


class _Sample(NamedTuple):
    """By tile: the pose when its quality was chosen, and whether it was then taken as in view."""

    yaw: Floats
    pitch: Floats
    in_view: Bools


class Calibration:
    def __init__(self) -> None:
        self.fov = DEFAULT_FOV
        self.contradicted = False
        self._layout: Layout | None = None
        self._samples: deque[_Sample] = deque(maxlen=_SEGMENTS_KEPT)
        self._error = 0.0
        self._agreements_due = 1

    @property
    def trusted(self) -> bool:
        return not self._agreements_due

    @property
    def blur(self) -> float:
        """Degrees by which the edge of the player's view may differ from that of `fov`."""
        return _LEAST_BLUR + _BLUR_PER_ERROR * self._error

    def note_segment(self, layout: Layout, yaw: Floats, pitch: Floats, in_view: Bools) -> None:
        if layout != self._layout:
            self._layout = layout
            self._samples.clear()
        self._samples.append(_Sample(yaw, pitch, in_view))
        self._fit(layout)
        depths = self._depths_around(layout, yaw, pitch)
        wrong = np.where(in_view, depths.max(axis=0) < -_YAW_TOLERANCE, depths.min(axis=0) > _YAW_TOLERANCE)
        if wrong.sum() > _CONTRADICTION * in_view.sum() or self._error > _FITS_BADLY:
            self._contradict()
        elif self._agreements_due:
            self._agreements_due -= 1
            self.contradicted &= not self.trusted

    def note_postload(self, layout: Layout, tile: int, direction: Direction) -> None:
        depth = self._depths_around(layout, direction.yaw, direction.pitch)[:, tile].max()
        if depth < -2 * _YAW_TOLERANCE - 4 * direction.yaw_spread:
            self._contradict()

    def _contradict(self) -> None:
        self.contradicted, self._agreements_due = True, _AGREEMENTS_TO_RECOVER

    def _depths_around(self, layout: Layout, yaw: Floats | float, pitch: Floats | float) -> Floats:
        return depths_in_view(layout, self.fov, yaw, pitch + _PITCH_TOLERANCE * np.array([[-1], [0], [1]]))

    def _fit(self, layout: Layout) -> None:
        """One step for each segment, towards the field of view that explains the most tiles."""
        yaw, pitch, in_view = (np.array(column) for column in zip(*self._samples, strict=True))

        def error(fov: FieldOfView) -> float:
            return float(((depths_in_view(layout, fov, yaw, pitch) > 0) != in_view).sum() / in_view.sum())

        self._error = error(self.fov)
        if self._error > _FITS_WELL:
            for fov in _near(self.fov):
                if (own := error(fov)) < self._error:
                    self.fov, self._error = fov, own


def _near(fov: FieldOfView) -> list[FieldOfView]:
    """On a coarse grid, so that all viewers share a few tables."""
    tried = (FieldOfView(fov.width + across, fov.height + up) for across, up in _STEPS)
    return [
        each for each in tried if _WIDTHS[0] <= each.width <= _WIDTHS[1] and _HEIGHTS[0] <= each.height <= _HEIGHTS[1]
    ]
