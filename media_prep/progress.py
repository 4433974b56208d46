"""How long work tells its caller how far it is, and how long the rest will take."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Protocol, TypeAlias

_SETTLING_SECONDS = 4.0  # of work, before which its speed is mostly the programs' start


class Advance(Protocol):
    def __call__(self, amount: float, /, *, resumed: bool = False) -> None:
        """A further amount is done. `resumed` says that an earlier run did it."""


Progress: TypeAlias = Callable[[str, float], AbstractContextManager[Advance]]
"""Called with a task's title and size."""


def ignored(amount: float, /, *, resumed: bool = False) -> None:
    pass


@contextmanager
def unreported(title: str, total: float) -> Iterator[Advance]:
    yield ignored


class TimeEstimate:
    """By the speed over the later half of the work so far, which evens out bursts and forgets the start."""

    def __init__(self, total: float) -> None:
        self.total, self.done = total, 0.0
        self._worked = 0.0
        self._marks: deque[tuple[float, float]] = deque()
        """Times, each with the amount that this run had done by then."""
        self._began = 0.0

    def add(self, amount: float, now: float, *, resumed: bool = False) -> None:
        self.done += amount
        if resumed or not amount:
            return
        self._worked += amount
        if not self._marks:
            self._began = now
        elif now - self._marks[-1][0] < 0.5:  # jobs that report together are one mark
            now = self._marks.pop()[0]
        self._marks.append((now, self._worked))
        while len(self._marks) > 2 and self._marks[1][0] <= (self._began + now) / 2:
            self._marks.popleft()

    def seconds_left(self, now: float) -> float | None:
        """None while there is too little to go by."""
        if len(self._marks) < 2 or now - self._began < _SETTLING_SECONDS:
            return None
        (since, before), (last, worked) = self._marks[0], self._marks[-1]
        pause = (last - since) / (len(self._marks) - 1)
        # A usual pause between two reports is work not yet reported. A longer one is a stall.
        speed = (worked - before) / (max(last, now - pause) - since)
        return max(0.0, (self.total - self.done) / speed - min(pause, now - last))
