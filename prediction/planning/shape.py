"""All that a planner knows of a video: no manifest, no URL, and nothing of the format that it came in."""

from typing import NamedTuple, Protocol

from tiled_dash.geometry.layout import Layout
from tiled_dash.geometry.sphere import Ints
from tiled_dash.video import TiledPeriod


class Picture(Protocol):
    """What a predictor needs."""

    @property
    def layout(self) -> Layout: ...

    @property
    def segment_duration(self) -> float: ...

    def time_of(self, segment_index: int) -> float:
        """When the segment starts, in seconds of the video."""


class Shape(NamedTuple):
    """One Period, as it is around some segment."""

    layout: Layout
    track_table: Ints
    """[tile, quality]: track indexes."""
    has_lower_copy: bool
    """Whether there is a worse copy of the picture, so that even the lowest quality here is for the view."""
    segment_duration: float
    time_of_zero: float
    """When segment 0 would start if all were as long as the usual one."""

    @classmethod
    def of(cls, period: TiledPeriod, near: int) -> "Shape":
        duration = period.segment_duration
        time_of_zero = period.time_of(near) - near * duration
        return cls(period.layout, period.track_table, period.timing_track.above_lowest_copy, duration, time_of_zero)

    def time_of(self, segment_index: int) -> float:
        return max(0.0, self.time_of_zero + segment_index * self.segment_duration)
