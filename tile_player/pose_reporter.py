"""A headless viewer's reports of its pose."""

import asyncio
import time
from collections.abc import Callable
from itertools import count

from prediction.players.pose_reporting import REPORT_SECONDS, PoseReport, ReportFilter
from tile_player.network.session import Session


async def report_poses(session: Session, pose_at: Callable[[float], tuple[float, float]], since: float) -> None:
    """Until it is cancelled. `since` is by the loop's clock, and `pose_at` is given the seconds since then."""
    clock, worthwhile = asyncio.get_running_loop().time, ReportFilter()
    epoch = time.time() - clock() + since
    for seconds in (number * REPORT_SECONDS for number in count()):
        await asyncio.sleep(since + seconds - clock())
        is_on_time = clock() < since + seconds + REPORT_SECONDS
        if is_on_time and worthwhile.takes(sample := PoseReport(seconds, pose_at(seconds))):
            session.report_pose(sample.pose, epoch + seconds)
