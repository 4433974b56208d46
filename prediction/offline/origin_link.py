"""The simulated origin's link: a rate that all fetches under way share alike, so that a queue delays them all."""

import heapq
import math
from collections.abc import Callable
from itertools import count


class OriginLink:
    def __init__(self, rate_at: Callable[[float], float]) -> None:
        """`rate_at` gives the bytes a second at any time."""
        self._rate_at = rate_at
        self._fetches: list[tuple[float, int, Callable[[], object]]] = []
        self._order = count()
        self._time = 0.0
        self._carried = 0.0
        """The bytes that a fetch would have got by now, had it been under way from the start."""

    def start(self, size: int, now: float, on_end: Callable[[], object]) -> None:
        self._advance(now)
        heapq.heappush(self._fetches, (self._carried + size, next(self._order), on_end))

    @property
    def next_end(self) -> float:
        if not self._fetches:
            return math.inf
        return self._time + max(0.0, self._fetches[0][0] - self._carried) * len(self._fetches) / self._rate_at(
            self._time
        )

    def end_next(self) -> None:
        self._advance(self.next_end)
        heapq.heappop(self._fetches)[2]()

    def _advance(self, now: float) -> None:
        if self._fetches:
            self._carried += (now - self._time) * self._rate_at(self._time) / len(self._fetches)
        self._time = now
