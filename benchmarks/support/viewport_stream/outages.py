"""A viewport stream against its link's outages, and the best that a sender could do on that link."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from prediction.viewport_stream.pacing import LONGEST_LEAD
from tile_player.network.bandwidth_log import BandwidthLog
from tile_player.viewport_stream.scoring import Display

_OUTAGE = 1e6  # bits a second
_STEADY_FRAMES = 10  # in a row, for the stream to count as back


class Viewing(NamedTuple):
    link: BandwidthLog
    round_trip: float
    displays: list[Display]
    """On the link's clock."""

    def in_outage(self, clock: float) -> bool:
        ends = np.cumsum(self.link.seconds)
        return bool(self.link.rates[np.searchsorted(ends, clock % ends[-1], "right")] < _OUTAGE)


def outage_share(viewings: Sequence[Viewing]) -> float:
    return fmean(viewing.in_outage(each.clock) for viewing in viewings for each in viewing.displays)


def hrr_outside_outages(viewings: Sequence[Viewing]) -> float:
    """The time that the stream takes to come back counts against it."""
    return fmean(
        each.share or 0 for viewing in viewings for each in viewing.displays if not viewing.in_outage(each.clock)
    )


def recoveries(viewing: Viewing) -> list[float]:
    """Seconds from each outage's end until the stream is back, or else until the viewing ends."""
    displays = viewing.displays
    ends = np.cumsum(viewing.link.seconds)
    seconds = []
    down = viewing.link.rates < _OUTAGE
    back = [
        each.clock
        for number, each in enumerate(displays)
        if all(later.share is not None for later in displays[number : number + _STEADY_FRAMES])
    ]
    for end in ends[down & ~np.roll(down, -1)]:
        if displays[0].clock < end < displays[-1].clock:
            seconds.append(next((clock for clock in back if clock >= end), displays[-1].clock) - float(end))
    return seconds


def best_hrr(viewing: Viewing, frame_bytes: int, lead: float = LONGEST_LEAD) -> float:
    """No sender does better whose frames are at least this large, and leave at most `lead` before their display.

    This one knows the link and the head in advance, takes no time to work, and has the link to itself. Frames of one
    size and one lead are best sent in order, each as early as it may be, leaving out any that would be late.
    """
    link_free, in_time = 0.0, 0
    for display in viewing.displays:
        passed = viewing.link.sent_by(max(link_free, display.clock - lead), frame_bytes)
        if passed + viewing.round_trip / 2 <= display.clock:
            link_free, in_time = passed, in_time + 1
    return in_time / len(viewing.displays)
