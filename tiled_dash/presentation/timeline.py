"""When a Representation's segments start, kept as runs so that a video's length costs nothing."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

ENDLESS = 2**40  # the count of a live run that has no end yet


class Run(NamedTuple):
    """Segments of one duration, in ticks of the timescale."""

    start: int
    duration: int
    count_: int
    number: int | None = None
    """Of its first segment, where the numbers do not simply go on."""


class Timeline:
    def __init__(
        self, runs: Sequence[Run], timescale: int, presentation_time_offset: int = 0, start_number: int = 1
    ) -> None:
        self._runs = [run for run in runs if run.count_ > 0]
        self._starts = [run.start for run in self._runs]
        self._first_indexes = [0, *accumulate(run.count_ for run in self._runs)]
        self._numbers: list[int] = []
        for run in self._runs:
            self._numbers.append(start_number := start_number if run.number is None else run.number)
            start_number += run.count_
        self.timescale = timescale
        self.unlisted = 0
        """Segments at the end that the manifest has yet to list."""
        self._offset = presentation_time_offset
        self.count = self._first_indexes[-1]
        self.usual_duration = max(self._runs, key=lambda run: run.count_).duration / timescale if self._runs else 0.0

    @property
    def endless(self) -> bool:
        return self.count >= ENDLESS

    @property
    def run_count(self) -> int:
        return len(self._runs)

    def with_next_segment(self) -> "Timeline":
        """As the next version of a live manifest will probably have it."""
        *earlier, last = self._runs
        runs = [*earlier, last._replace(count_=last.count_ + 1)]
        longer = Timeline(runs, self.timescale, self._offset, self._numbers[0])
        longer.unlisted, longer.usual_duration = 1, self.usual_duration
        return longer

    def _run_of(self, index: int) -> tuple[int, int]:
        position = min(bisect_right(self._first_indexes, index), len(self._runs)) - 1
        return position, index - self._first_indexes[position]

    def number(self, index: int) -> int:
        """The value of $Number$."""
        position, within = self._run_of(index)
        return self._numbers[position] + within

    def index_of_number(self, number: int) -> int | None:
        position = max(0, bisect_right(self._numbers, number) - 1)
        within = number - self._numbers[position]
        return self._first_indexes[position] + within if 0 <= within < self._runs[position].count_ else None

    def ticks(self, index: int) -> int:
        """The value of $Time$."""
        position, within = self._run_of(index)
        return self._starts[position] + within * self._runs[position].duration

    def start(self, index: int) -> float:
        """Seconds from the start of the Period."""
        return (self.ticks(index) - self._offset) / self.timescale

    def duration(self, index: int) -> float:
        return self._runs[self._run_of(index)[0]].duration / self.timescale

    def index_at_ticks(self, ticks: int) -> int:
        """The segment that holds this time, or the nearest one."""
        position = max(0, bisect_right(self._starts, ticks) - 1)
        run = self._runs[position]
        return self._first_indexes[position] + min(max(0, (ticks - run.start) // run.duration), run.count_ - 1)

    def index_at(self, seconds: float) -> int:
        return self.index_at_ticks(math.floor(seconds * self.timescale + 1e-3) + self._offset)
