"""Following only as many viewers as the node has time for. The others' requests are served and counted."""

import math
from collections.abc import Callable
from zlib import crc32

from edge_app.nginx.request_log import LineKind
from host_system.processes import seconds_queued_for_cpu

_STEP_SECONDS = 0.25
# The share of its time for which an observer may wait for a core. With half the viewers left out, the CPU is
# surely what they wait for too, and it must leave them more.
_MOST_QUEUED, _MOST_QUEUED_ONCE_CUT = 0.3, 0.12
# A quiet node is not what makes its machine busy, and would free nothing by leaving viewers out.
_QUIET_LINES_PER_SECOND, _RATE_MEMORY_SECONDS = 2000, 2.0
_CUT, _GROWTH = 0.7, 0.02  # in each step
_OF_SEGMENTS = (LineKind.SERVED, LineKind.BUNDLED, LineKind.MIRRORED, LineKind.FETCHED)


class FollowedShare:
    def __init__(self, seconds_queued: Callable[[], float] = seconds_queued_for_cpu) -> None:
        self.share = 1.0
        self._seconds_queued, self._queued = seconds_queued, 0.0
        self._stepped = 0.0
        self._has_caught_up = True
        self._recent_lines = 0.0

    def advance(self, clock: float, *, is_behind: bool) -> None:
        """Only a queue of lines that lasts through a whole step counts. A burst does not."""
        self._has_caught_up |= not is_behind
        if (elapsed := clock - self._stepped) < _STEP_SECONDS:
            return
        before, self._queued = self._queued, self._seconds_queued()
        most = _MOST_QUEUED if self.share > 0.5 else _MOST_QUEUED_ONCE_CUT
        self._recent_lines *= math.exp(-elapsed / _RATE_MEMORY_SECONDS)
        is_quiet = self._recent_lines < _QUIET_LINES_PER_SECOND * _RATE_MEMORY_SECONDS
        if self._has_caught_up and (is_quiet or self._queued - before < most * elapsed):
            self.share = min(1.0, self.share + _GROWTH * elapsed / _STEP_SECONDS)
        else:
            self.share *= _CUT
        self._stepped, self._has_caught_up = clock, not is_behind

    def includes(self, client: str) -> bool:
        """The same clients are left out first every time, so that those who stay are seen whole."""
        return crc32(client.encode()) < self.share * 2**32

    def of(self, lines: str) -> str:
        self._recent_lines += lines.count("\n")
        if self.share == 1:
            return lines
        return "".join(
            f"{line}\n"
            for line in lines.split("\n")[:-1]
            if not line.startswith(_OF_SEGMENTS) or self.includes(line.rpartition("\t")[2])
        )
