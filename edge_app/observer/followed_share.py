"""Following only as many viewers as the observer has time for. The others' requests are served and counted."""

from zlib import crc32

from edge_app.nginx.request_log import LineKind

_STEP_SECONDS = 0.25
_CUT, _GROWTH = 0.7, 0.02  # in each step
_OF_SEGMENTS = (LineKind.SERVED, LineKind.BUNDLED, LineKind.MIRRORED, LineKind.FETCHED)


class FollowedShare:
    def __init__(self) -> None:
        self.share = 1.0
        self._stepped = 0.0
        self._has_kept_up = True

    def advance(self, clock: float, *, is_behind: bool) -> None:
        """Only a queue that lasts through a whole step counts. A burst does not."""
        self._has_kept_up |= not is_behind
        if (steps := (clock - self._stepped) / _STEP_SECONDS) >= 1:
            self.share = min(1.0, self.share + steps * _GROWTH) if self._has_kept_up else self.share * _CUT
            self._stepped, self._has_kept_up = clock, not is_behind

    def of(self, lines: str) -> str:
        """The same clients are left out first every time, so that those who stay are seen whole."""
        if self.share == 1:
            return lines
        highest = self.share * 2**32
        return "".join(
            f"{line}\n"
            for line in lines.split("\n")[:-1]
            if not line.startswith(_OF_SEGMENTS) or crc32(line.rpartition("\t")[2].encode()) < highest
        )
