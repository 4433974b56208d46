"""Where a player is in a file that it reads by ranges, and how much it will want next."""

from collections import deque
from typing import NamedTuple

AHEAD_SECONDS = 3.0
_MOST_AHEAD = 64 * 2**20  # bytes: that long at 180 Mbit/s
_REMEMBERED_RANGES = 8
_NEXT_RANGE_MARGIN = 1.25  # times the largest of those, since ranges differ in size
_SMALLEST_PLAYED = 2**18  # bytes. A lone range of less may be only a look at the file's header


class RangeRead(NamedTuple):
    first: int
    size: int
    """The bytes that were sent."""
    is_whole: bool
    """Whether the player took all that it had asked for."""
    seconds: float
    ended: float


class RangeCursor:
    """One run of successive ranges. A seek starts another, and so does a track that lies elsewhere in the file."""

    def __init__(self, read: RangeRead) -> None:
        self.last = read
        self._has_advanced = False
        self._sizes = deque[int](maxlen=_REMEMBERED_RANGES)
        self._progress = deque([(read.ended - read.seconds, 0)])
        """Times, each with the bytes read by then: of the last AHEAD_SECONDS, and one before."""
        self.take(read)

    @property
    def position(self) -> int:
        return self.last.first + self.last.size

    def is_continued_by(self, read: RangeRead) -> bool:
        """Players skip a little, and ranges that they ask for side by side end in any order."""
        slack = 2 * max(self._sizes, default=0)
        return self.last.first - slack <= read.first <= self.position + slack

    def take(self, read: RangeRead) -> None:
        self._has_advanced |= read.first > self.last.first
        self.last = read
        if read.is_whole:
            self._sizes.append(read.size)
        self._progress.append((read.ended, self._progress[-1][1] + read.size))
        while self._progress[1][0] <= read.ended - AHEAD_SECONDS:
            self._progress.popleft()

    @property
    def is_playing(self) -> bool:
        return self._has_advanced or (self.last.is_whole and self.last.size >= _SMALLEST_PLAYED)

    @property
    def ahead(self) -> int:
        """As much as it has read in the last few seconds, and at least its next range."""
        if not self.is_playing:
            return 0
        (since, read_before), (now, read_by_now) = self._progress[0], self._progress[-1]
        lately = (read_by_now - read_before) * AHEAD_SECONDS / max(AHEAD_SECONDS, now - since)
        next_range = _NEXT_RANGE_MARGIN * max(self._sizes, default=0)
        return min(_MOST_AHEAD, round(max(lately, next_range)))
