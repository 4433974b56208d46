"""What one viewer's reports say, and whether and when to plan from them."""

import math

import numpy as np

from prediction.following.forecast import Timing
from prediction.following.poses.calibration import Calibration
from prediction.following.poses.motion import HeadMotion
from prediction.following.poses.postloads import Postloads
from prediction.following.qualities import QualityPolicy, SwitchingRates
from prediction.following.segment_requests import SegmentRequests
from prediction.following.tile_layer import SAME_MOMENT, TileLayer, TileRequest
from tiled_dash.geometry.layout import unpack_tiles

_LONGEST_DELAY = 0.3  # seconds for a report to be read, beyond which planning at the last moment is unsafe
_STILL_PLAN_SECONDS = 0.45  # between the plans that a still head's reports cause


class ReportedHead:
    def __init__(self) -> None:
        self.motion = HeadMotion()
        self.calibration = Calibration()
        self.postloads = Postloads()
        self.in_use = False
        """Whether the view is being planned from the reports, and not from the tiles asked for."""
        self.planned_at, self.plan_at, self.wake_at = -math.inf, math.inf, math.inf
        self._policy: tuple[tuple[object, ...], QualityPolicy] | None = None
        self._checked: SegmentRequests | None = None

    def is_usable(self, layer: TileLayer, timing: Timing, now: float) -> bool:
        """A rule has no use for a later look, and a node that reads reports late no time for one."""
        if timing.eager or timing.report_delay > _LONGEST_DELAY or layer.strides:
            return False
        return self.calibration.trusted and self.motion.is_current(now)

    def calls_for_plan(self, layer: TileLayer, timing: Timing, now: float) -> bool:
        """Whether the newest report may be the last one before some tile has to be ordered."""
        if not self.in_use:
            return self.is_usable(layer, timing, now)
        if self.motion.is_at_rest and now < self.planned_at + _STILL_PLAN_SECONDS:
            return False
        if now > layer.pace.paused_from():
            return layer.postloads
        if layer.staggered or self.postloads.are_expected(layer, now):
            return True
        time_left = next(layer.pace.forecast(now)).time - now
        is_overdue = time_left < -SAME_MOMENT
        reach = timing.reach(self.motion.interval)
        return is_overdue or timing.origin_delay / 2 < time_left < reach + 2 * layer.pace.earliness

    def quality_policy(self, layer: TileLayer, switching: SwitchingRates) -> QualityPolicy:
        """Only a request changes it, and there are many plans between two."""
        state = layer.newest, layer.heard, len(layer.newest.qualities)
        if self._policy is None or self._policy[0] != state:
            self._policy = state, QualityPolicy(layer, switching)
        return self._policy[1]

    def check_segment(self, layer: TileLayer, timing: Timing, now: float) -> None:
        """Compares the poses with the newest segment whose requests are all in, once."""
        segment = layer.last_complete
        if layer.skips_hidden:
            over = now - max(timing.patience, layer.spread) + 1e-6
            segment = next((each for each in reversed(layer.segments.values()) if each.latest < over), None)
        if segment is None or segment is self._checked or not self.motion.covers(segment.began):
            return
        self._checked, layout = segment, segment.period.layout
        if not (view := layer.zones(segment).view):
            return
        self.postloads.note_view(view, now)
        if chooses_at_once(layer):
            directions = [self.motion.at(segment.began, now)] * len(layout)
        else:
            lags = (cursor.lag if (cursor := layer.cursors.get(tile)) else 0.0 for tile in range(len(layout)))
            directions = [self.motion.at(segment.began + lag, now) for lag in lags]
        yaw, pitch, _, _ = np.array(directions).T
        self.calibration.note_segment(layout, yaw, pitch, unpack_tiles([view], len(layout))[0])

    def check_postload(self, layer: TileLayer, request: TileRequest, now: float) -> None:
        self.postloads.note_postload(layer, request)
        if self.motion.covers(request.began):
            self.calibration.note_postload(request.period.layout, request.tile, self.motion.at(request.began, now))


def chooses_at_once(layer: TileLayer) -> bool:
    """Whether all of a segment's qualities are settled by its first request, however long the rest then take."""
    return not layer.staggered or (layer.serial and layer.spread < layer.pace.duration)
