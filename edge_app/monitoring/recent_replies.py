"""The replies by which the verdict goes."""

from collections.abc import Sequence

from edge_app.monitoring.metrics import RECENT_SECONDS, Totals, add_up

REPLY_COUNTERS = ("requests", "4xx", "5xx", "segments", "segments_late")

Steps = Sequence[tuple[float, Totals]]
"""When each step of the history began, and its REPLY_COUNTERS. They reach back twice RECENT_SECONDS."""


def around_latest(fault: str, recent: Totals, steps: Steps) -> Totals:
    """The totals from RECENT_SECONDS before the latest such fault until now, if there has been one recently.

    In a window that ended now, the faults' share would rise as traffic died down, with nothing new going wrong.
    """
    faulty = [start for start, totals in steps if totals.get(fault)]
    if not faulty or not recent.get(fault):
        return recent
    since = max(faulty) - RECENT_SECONDS
    return add_up(totals for start, totals in steps if start >= since)
