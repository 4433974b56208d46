"""A head's reported poses, and where it will point a moment later."""

import math
from collections import deque
from typing import NamedTuple

from prediction.players.pose_reporting import HEARTBEAT_SECONDS, REPORT_SECONDS, STILL_DEGREES

LEAST_SPACING_SECONDS = 0.04  # closer reports tell nothing more, and make the speed noisy
_KEPT = 100  # four seconds at the closest spacing
_MISSED_REPORTS = 2.5  # in a row, after which the reports have stopped
_LONGEST_INTERVAL = 0.25  # seconds; the tiles asked for tell about as much as rarer reports
_LONGEST_HEARTBEAT = 2.1  # seconds
_CLOCK_JUMP_SECONDS = 1.0
_CLOCK_DRIFT = 0.001  # seconds for each report, so that one quick delivery does not set the offset for ever
_RESTING_SPEED = 1.5  # degrees a second
_RESTLESSNESS_MEMORY = 0.15  # weight of the newest report


class _Axis(NamedTuple):
    """Fitted to viewers 1-43 of the fitting videos of Wu et al. 2017."""

    coasting_seconds: float
    """A turn dies away with this time constant."""
    acceleration: float
    """The last change of speed is expected this many times over again."""
    resting_spread: float
    """Degrees, a second ahead."""
    spread_per_speed: float
    spread_per_change: float
    spread_per_restlessness: float
    growth: float
    """The spread grows with this power of the time ahead."""

    def ahead(self, seconds: float, speed: float, change: float, restlessness: float) -> tuple[float, float]:
        """The turn to expect, and the scale of its error."""
        turn = (
            (speed + self.acceleration * change) * self.coasting_seconds * -math.expm1(-seconds / self.coasting_seconds)
        )
        spread = self.resting_spread + self.spread_per_speed * abs(speed) + self.spread_per_change * abs(change)
        return turn, (spread + self.spread_per_restlessness * restlessness) * seconds**self.growth


_YAW = _Axis(0.37, 1.5, 2.0, 0.3, 0.35, 0.2, 1.2)
_PITCH = _Axis(0.24, 0.9, 1.0, 0.2, 0.1, 0.12, 1.0)


class Direction(NamedTuple):
    """In degrees. Yaw is not wrapped. A spread is the scale of Student's t with two degrees of freedom."""

    yaw: float
    pitch: float
    yaw_spread: float = 0.0
    pitch_spread: float = 0.0


class _Pose(NamedTuple):
    time: float
    yaw: float
    pitch: float


class HeadMotion:
    def __init__(self) -> None:
        self._poses: deque[_Pose] = deque(maxlen=_KEPT)
        self._gaps: deque[float] = deque(maxlen=32)
        self._clock_offset = math.inf
        self._speed = self._change = (0.0, 0.0)
        self._restlessness = 0.0
        """By how many degrees a second the speed has lately changed between reports."""
        self._is_still = True
        self._heartbeats = deque([HEARTBEAT_SECONDS], maxlen=4)
        """The latest gaps between reports of a still head."""
        self.interval = REPORT_SECONDS
        """Between reports while the head moves."""

    def note(self, pose: tuple[float, float], arrived: float, stamped: float | None = None) -> bool:
        """Whether it is taken. `stamped` is by the player's clock, which is free of the network's jitter."""
        time = arrived if stamped is None else self._by_our_clock(stamped, arrived)
        yaw, pitch = pose
        if self._poses:
            last = self._poses[-1]
            if -_CLOCK_JUMP_SECONDS < (gap := time - last.time) < LEAST_SPACING_SECONDS:
                return False
            yaw = last.yaw + (yaw - last.yaw + 180) % 360 - 180
            if 0 < gap < _LONGEST_HEARTBEAT:
                self._note_move(last, _Pose(time, yaw, pitch))
                return True
            self._poses.clear()
            self._speed = self._change = (0.0, 0.0)
        self._poses.append(_Pose(time, yaw, pitch))
        return True

    def _by_our_clock(self, stamped: float, arrived: float) -> float:
        offset = arrived - stamped
        has_jumped = offset > self._clock_offset + _CLOCK_JUMP_SECONDS
        self._clock_offset = offset if has_jumped else min(offset, self._clock_offset + _CLOCK_DRIFT)
        return stamped + self._clock_offset

    def _note_move(self, last: _Pose, new: _Pose) -> None:
        gap = new.time - last.time
        turn = new.yaw - last.yaw
        nod = new.pitch - last.pitch
        was_still, self._is_still = self._is_still, math.hypot(turn, nod) < STILL_DEGREES
        if not was_still:
            self._gaps.append(gap)
            self.interval = sorted(self._gaps)[len(self._gaps) // 2]
        elif self._is_still:
            self._heartbeats.append(gap)
        elif gap > 1.5 * self.interval:
            # The player kept silent for as long as the head stayed, so the move began just now.
            gap = 1.5 * self.interval
            self._poses.append(last._replace(time=new.time - gap))
        # Over the span that the model was fitted to, however often the player reports.
        span = max(REPORT_SECONDS, min(gap, 1.5 * self.interval))
        self._poses.append(new)
        before, earlier = (self.at(new.time - back * span, new.time) for back in (1, 2))
        self._speed = yaw, pitch = (new.yaw - before.yaw) / span, (new.pitch - before.pitch) / span
        self._change = yaw - (before.yaw - earlier.yaw) / span, pitch - (before.pitch - earlier.pitch) / span
        self._restlessness += _RESTLESSNESS_MEMORY * (math.hypot(*self._change) - self._restlessness)

    @property
    def current_until(self) -> float:
        """When the reports count as stopped, unless another comes. Too rare ones are never current."""
        if len(self._poses) < 2 or self.interval > _LONGEST_INTERVAL:
            return -math.inf
        expected_gap = max(HEARTBEAT_SECONDS, *self._heartbeats) if self._is_still else self.interval
        return self._poses[-1].time + expected_gap + _MISSED_REPORTS * self.interval

    def is_current(self, now: float) -> bool:
        return now < self.current_until

    @property
    def is_at_rest(self) -> bool:
        return max(map(abs, self._speed)) < _RESTING_SPEED

    @property
    def latest(self) -> Direction:
        return Direction(self._poses[-1].yaw, self._poses[-1].pitch)

    def covers(self, time: float) -> bool:
        return bool(self._poses) and self._poses[0].time <= time and self.is_current(time)

    def at(self, time: float, now: float) -> Direction:
        """As known `now`."""
        later = last = self._poses[-1]
        if time < last.time:
            for earlier in reversed(self._poses):
                if earlier.time <= time:
                    share = (time - earlier.time) / (later.time - earlier.time)
                    yaw = earlier.yaw + share * (later.yaw - earlier.yaw)
                    return Direction(yaw, earlier.pitch + share * (later.pitch - earlier.pitch))
                later = earlier
            return Direction(later.yaw, later.pitch)
        # Silence after a still pose says that the head has stayed.
        known_until = max(last.time, now - self.interval) if self._is_still else last.time
        seconds = max(0.0, time - known_until)
        turn, yaw_spread = _YAW.ahead(seconds, self._speed[0], self._change[0], self._restlessness)
        nod, pitch_spread = _PITCH.ahead(seconds, self._speed[1], self._change[1], self._restlessness)
        return Direction(last.yaw + turn, last.pitch + nod, yaw_spread, pitch_spread)
