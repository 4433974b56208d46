"""--origin-mbps, as a link of that rate that exists only in the books."""

import math

_QUEUE_SECONDS = 0.1  # for which prefetches may be ahead of the rate
_LONGEST_DEBT_SECONDS = 1.0


class Cap:
    def __init__(self, bytes_per_second: float) -> None:
        self.bytes_per_second = bytes_per_second
        self.drawn = 0.0
        """All origin traffic so far."""
        self._busy_until = -math.inf

    @property
    def has_room_at(self) -> float:
        return self._busy_until - _QUEUE_SECONDS

    def draw(self, size: float, now: float) -> None:
        """Misses are never refused. A prefetch that is used replaces one, so only waste takes room from them."""
        self.drawn += size
        if self.bytes_per_second < math.inf:
            owed = min(max(self._busy_until, now), now + _LONGEST_DEBT_SECONDS)
            self._busy_until = owed + size / self.bytes_per_second
