"""--origin-mbps, as a link of that rate that exists only in the books."""

import math

_QUEUE_SECONDS = 0.1  # for which prefetches may be ahead of the rate
_LONGEST_DEBT_SECONDS = 1.0
_LONGEST_SPARE_DEBT_SECONDS = 60.0  # nobody waits for spare traffic, so it pays for even a large file in full


class Cap:
    def __init__(self, bytes_per_second: float) -> None:
        self.bytes_per_second = bytes_per_second
        self.drawn = 0.0
        """All origin traffic so far, but for what was spare."""
        self._busy_until = self._busy_with_spare_until = -math.inf

    def has_room_at(self, *, is_spare: bool = False) -> float:
        """Spare traffic waits for all other, and no other waits for it."""
        return (self._busy_with_spare_until if is_spare else self._busy_until) - _QUEUE_SECONDS

    def draw(self, size: float, now: float, *, is_spare: bool = False) -> None:
        """Misses are never refused. A prefetch that is used replaces one, so only waste takes room from them."""
        seconds = size / self.bytes_per_second
        self._busy_with_spare_until = _owed(self._busy_with_spare_until, now, _LONGEST_SPARE_DEBT_SECONDS) + seconds
        if not is_spare:
            self.drawn += size
            self._busy_until = _owed(self._busy_until, now, _LONGEST_DEBT_SECONDS) + seconds


def _owed(busy_until: float, now: float, longest_debt: float) -> float:
    return min(max(busy_until, now), now + longest_debt)
