"""When a player reports its pose. The edge reads silence by these rules, and `tile_player/web/poses.js` keeps them."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

REPORT_SECONDS = 0.1  # between looks at the head
HEARTBEAT_SECONDS = 0.5  # between reports of a still head
STILL_DEGREES = 1.0


class PoseReport(NamedTuple):
    time: float
    pose: tuple[float, float]


def worth_reporting(looks: Iterable[PoseReport]) -> Iterator[PoseReport]:
    """Each look that finds the head moved, the first that finds it still, and a heartbeat."""
    last, was_moving = None, True
    for look in looks:
        is_moving = last is None or _degrees_between(last.pose, look.pose) >= STILL_DEGREES
        if last is None or is_moving or was_moving or look.time - last.time > HEARTBEAT_SECONDS - REPORT_SECONDS / 2:
            last, was_moving = look, is_moving
            yield look


def _degrees_between(one: tuple[float, float], other: tuple[float, float]) -> float:
    return math.hypot((other[0] - one[0] + 180) % 360 - 180, other[1] - one[1])
