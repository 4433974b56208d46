"""Where a viewer's head pointed over time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tiled_dash.geometry.layout import Layout
from tiled_dash.geometry.sphere import DEFAULT_FOV, Bools, FieldOfView, Floats, wrap_yaw

SAMPLE_INTERVAL = 0.1  # seconds between looks at a head; the Wu 2017 traces have this rate


@dataclass(frozen=True, eq=False)
class HeadTrace:
    viewer: str
    time: Floats
    """Seconds of the video, rising."""
    yaw: Floats
    pitch: Floats

    @property
    def end(self) -> float:
        return float(self.time[-1])

    @cached_property
    def _unwrapped_yaw(self) -> Floats:
        return np.unwrap(self.yaw, period=360)

    def at(self, time: ArrayLike) -> tuple[Floats, Floats]:
        """Yaw and pitch, moving the short way across the seam, and still before and after the trace."""
        moments = np.asarray(time, dtype=float)
        return wrap_yaw(np.interp(moments, self.time, self._unwrapped_yaw)), np.interp(moments, self.time, self.pitch)

    def turned(self, yaw_offset: float, mirror: bool = False) -> "HeadTrace":
        return HeadTrace(self.viewer, self.time, wrap_yaw((-self.yaw if mirror else self.yaw) + yaw_offset), self.pitch)

    def tiles_seen(
        self, layout: Layout, segment_duration: float, segments: int, fov: FieldOfView = DEFAULT_FOV
    ) -> Bools:
        """[segment, tile]: whether the tile was in view at some time in the segment. Nothing is, outside the trace."""
        sample_count = max(1, round(segment_duration / SAMPLE_INTERVAL))
        time = (np.arange(segments)[:, None] + np.arange(sample_count) / sample_count) * segment_duration
        recorded = (time >= self.time[0] - SAMPLE_INTERVAL) & (time <= self.end + SAMPLE_INTERVAL / 2)
        seen: Bools = np.logical_or.reduce(layout.visible(*self.at(time), fov) & recorded[..., None], axis=1)
        return seen
