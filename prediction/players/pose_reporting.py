"""When a player reports its pose. The edge reads silence by these rules, and `tile_player/web/poses.js` keeps them."""

import math
from typing import NamedTuple

REPORT_SECONDS = 0.1  # between looks at the head
HEARTBEAT_SECONDS = 0.5  # between reports of a still head
STILL_DEGREES = 1.0


class PoseReport(NamedTuple):
    time: float
    pose: tuple[float, float]


class ReportFilter:
    """Takes each look that finds the head moved, the first that finds it still, and a heartbeat."""

    def __init__(self) -> None:
        self._last: PoseReport | None = None
        self._was_moving = True

    def takes(self, sample: PoseReport) -> bool:
        is_moving, is_due = True, True
        if self._last:
            is_moving = _degrees_between(self._last.pose, sample.pose) >= STILL_DEGREES
            is_due = self._was_moving or sample.time - self._last.time > HEARTBEAT_SECONDS - REPORT_SECONDS / 2
        if is_moving or is_due:
            self._last, self._was_moving = sample, is_moving
        return is_moving or is_due


def _degrees_between(one: tuple[float, float], other: tuple[float, float]) -> float:
    return math.hypot((other[0] - one[0] + 180) % 360 - 180, other[1] - one[1])
