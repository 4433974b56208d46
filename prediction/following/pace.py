"""When a player will ask for its next segments.

Players take segments in bursts, with a wait between: bursts of one in steady play, of many while a buffer fills, and
of a few each time for a player that lets its radio sleep.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

_FIRST_BURST_GAP = 0.05  # seconds between the segments of a burst, until one is measured
_EARLINESS_MEMORY = 0.25  # weight of the newest segment
# The chance that a burst which has outrun the usual ones goes on. Most players take two segments, then play.
_GOES_ON_AT_FIRST, _GOES_ON_LATER, _GOES_ON_IF_TOLD = 0.25, 0.7, 0.9


class Arrival(NamedTuple):
    time: float
    """When the request is expected."""
    earliest: float
    """When it would come if the player is filling its buffer."""
    hurried: float
    """The chance of that."""


class Pace:
    __slots__ = (
        "_buffer_is_short",
        "_burst",
        "_burst_gap",
        "_bursts",
        "_fullest_buffer",
        "_waits",
        "duration",
        "earliness",
        "time",
    )

    def __init__(self, time: float, duration: float) -> None:
        self.time = time
        """When the newest segment was asked for."""
        self.duration = duration
        self.earliness = 0.0
        """Seconds by which segments tend to come before they are expected."""
        self._fullest_buffer, self._buffer_is_short = 0.0, False
        self._burst, self._burst_gap = 1, _FIRST_BURST_GAP
        self._bursts: deque[int] = deque(maxlen=2)
        self._waits: deque[float] = deque(maxlen=2)

    def advance(self, segments: int, time: float, duration: float) -> None:
        if self._waits and segments == 1:
            early = max(0.0, next(self.forecast(self.time)).time - time)
            self.earliness += _EARLINESS_MEMORY * (early - self.earliness)
        gap = max(0.0, time - self.time) / segments
        if gap < self.duration / 2:
            self._burst += 1
            self._burst_gap = gap
        else:
            self._bursts.append(self._burst)
            self._waits.append(gap)
            self._burst = 1
        self.time, self.duration = time, duration

    def note_buffer(self, seconds: float) -> None:
        """The player told how much it holds. A buffer that is the fullest yet may still be growing."""
        self._fullest_buffer = max(self._fullest_buffer, seconds)
        self._buffer_is_short = seconds < max(self.duration / 2, self._fullest_buffer - 1.5 * self.duration)

    @property
    def wait(self) -> float:
        """Seconds from the end of this burst to the next. A pause does not lengthen it."""
        return min(*self._waits, self._longest_wait) if self._waits else self.duration

    @property
    def is_known(self) -> bool:
        """Whether the player has been seen to wait for a segment. Until then, the next may come at any moment."""
        return bool(self._waits)

    @property
    def burst(self) -> int:
        """How many segments the player has been seen to take at a time."""
        return max(1, round(self.wait / self.duration))

    @property
    def _longest_wait(self) -> float:
        """As long as the segments of a burst last."""
        return max(self._burst, min(self._bursts, default=1)) * self.duration

    def paused_from(self) -> float:
        return self.time + self._longest_wait + self.duration / 2

    def forecast(self, now: float) -> Iterator[Arrival]:
        """For each segment after the newest, without end."""
        left = self._burst_after(self._waits[-1], min(self._bursts)) - self._burst if self._waits else -1
        goes_on = self._goes_on(outran=left < 0)
        # The longer a player keeps us waiting, the more it will take when it wakes.
        wait = max(self.wait, min(now, self.paused_from()) - self.time)
        next_burst = self._burst_after(wait, self._burst)
        time = earliest = self.time
        hurried = 1.0
        while True:
            if left > 0:
                time += self._burst_gap
            else:
                time, left = time + wait, next_burst
            left -= 1
            earliest += self._burst_gap
            hurried *= goes_on
            yield Arrival(time, earliest, hurried)

    def _burst_after(self, wait: float, longest: int) -> int:
        return max(1, min(longest, math.floor(wait / self.duration + 0.5)))

    def _goes_on(self, *, outran: bool) -> float:
        if self._buffer_is_short:
            return _GOES_ON_IF_TOLD
        if not outran:
            return 0.0
        return _GOES_ON_AT_FIRST if self._burst <= 2 else _GOES_ON_LATER
