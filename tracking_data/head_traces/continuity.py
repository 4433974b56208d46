"""Whether rows can be one head watching once, judged by their times and directions alone."""

from typing import NamedTuple

import numpy as np

from tiled_dash.geometry.sphere import Bools, Floats, Ints

_JITTER_SECONDS = 0.5  # a player's clock steps back a little: by 21 ms in Wu 2017
_SHORTEST_RUN = 4  # rows; shuffled ones rise for two on average
_FASTEST_TURN = 1000.0  # degrees a second, which no neck reaches
_SMALLEST_JUMP = 2.0  # degrees; less may be a sensor's noise
_PAUSE_SECONDS = 5.0
_SUDDEN_SECONDS = 0.15


class Samples(NamedTuple):
    """The rows of a table. Methods take some of their positions, in the file's order."""

    time: Floats
    vectors: Floats

    def viewings(self, rows: Ints) -> list[Ints]:
        """Cut wherever time starts again. Rows that are only out of order stay together."""
        time = self.time[rows]
        jitter = min(_JITTER_SECONDS, float(np.ptp(time)) / 10)
        runs = np.split(rows, np.flatnonzero(np.diff(time) < -jitter) + 1)
        if len(runs) == 1 or (np.diff(time) <= 0).all() or self._are_shuffled(rows, runs):
            return [rows]
        # A log may open with the time left over from the video before, or close with that of the next.
        for end in (0, -1):
            if len(runs) > 1 and np.ptp(self.time[runs[end]]) == 0:
                del runs[end]
        return [np.concatenate(runs)] if self._fit_end_to_end(runs) else runs

    def are_interleaved(self, rows: Ints) -> bool:
        """Whether, in the order of time, the direction keeps jumping as no head can."""
        ordered = self._by_time(rows)
        turns, elapsed = self._turns(ordered), np.diff(self.time[ordered])
        # Rows share a time where the clock is coarser than the tracker. Then the head still moves on, and not back.
        goes_back = np.ones(len(turns), dtype=bool)
        if len(rows) > 2:
            goes_back[1:] = self._turns(ordered, 2) < turns[1:]
        simultaneous = (elapsed == 0) & (turns > _SMALLEST_JUMP) & goes_back
        too_fast = turns > np.maximum(10 * _SMALLEST_JUMP, _FASTEST_TURN * elapsed)
        if len(rows) > 10 and np.median(turns) > max(_SMALLEST_JUMP, 3 * float(np.median(self._turns(ordered, 2)))):
            return True
        jumps = int((simultaneous | too_fast).sum())
        return jumps > max(len(rows) / 10, 1 if elapsed.any() else 0) and (jumps > 2 or bool(simultaneous.any()))

    def are_one_viewing(self, rows: Ints) -> bool:
        return len(self.viewings(rows)) == 1 and not self.are_interleaved(rows)

    def are_parted_by(self, rows: Ints, labels: Ints) -> bool:
        """Whether these labels, one for each of the rows, mark different heads though time never starts again."""
        order = np.argsort(self.time[rows], kind="stable")
        changes: Bools = np.diff(labels[order]) != 0
        if not changes.any():
            return False
        turns, elapsed = self._turns(rows[order]), np.diff(self.time[rows[order]])
        pause = max(_PAUSE_SECONDS, 10 * float(np.median(elapsed)))
        breaks = (elapsed > pause) | (turns > np.maximum(20 * _SMALLEST_JUMP, _FASTEST_TURN / 2 * elapsed))
        # A neck gathers speed and loses it over several rows.
        around = np.maximum(np.append(turns[1:], 0), np.append(0, turns[:-1]))
        breaks |= (elapsed <= _SUDDEN_SECONDS) & (turns > np.maximum(5 * _SMALLEST_JUMP, 4 * around))
        if breaks[changes].all():
            return True
        take_turns = changes.mean() > 0.25 and changes.sum() > len(np.unique(labels))
        if take_turns and _each_has_every_moment(labels, self.time[rows]):
            return True
        if not take_turns or np.median(turns[changes]) < _SMALLEST_JUMP:
            return False
        apart = sum(self._turns(self._by_time(rows[labels == label])).sum() for label in np.unique(labels))
        return bool(turns.sum() > 3 * apart)

    def _fit_end_to_end(self, runs: list[Ints]) -> bool:
        """Whether they are pieces of one viewing, in the wrong order."""
        if len(runs) == 1:
            return True
        pieces = sorted(map(self._by_time, runs), key=lambda run: float(self.time[run[0]]))
        rows = np.concatenate(pieces)
        joints = np.cumsum([len(piece) for piece in pieces[:-1]], dtype=int) - 1
        elapsed, turns = np.diff(self.time[rows]), self._turns(rows)
        prompt = (elapsed[joints] > 0) & (elapsed[joints] <= 2 * np.delete(elapsed, joints).max(initial=0))
        smooth = turns[joints] <= max(5 * _SMALLEST_JUMP, 2 * np.delete(turns, joints).max(initial=0))
        return bool((prompt & smooth).all())

    def _are_shuffled(self, rows: Ints, runs: list[Ints]) -> bool:
        if min(map(len, runs)) >= _SHORTEST_RUN - 1:
            return False
        mostly_distinct = len(np.unique(self.time[rows])) > 0.75 * len(rows)
        # Sorting smooths the path of one head, and makes a zigzag of two.
        smoother_sorted = self._turns(self._by_time(rows)).sum() <= self._turns(rows).sum() + 1e-3
        return len(rows) < _SHORTEST_RUN * len(runs) and mostly_distinct and bool(smoother_sorted)

    def _by_time(self, rows: Ints) -> Ints:
        return rows[np.argsort(self.time[rows], kind="stable")]

    def _turns(self, rows: Ints, apart: int = 1) -> Floats:
        """Degrees from each row to the next."""
        cosines = (self.vectors[rows[apart:]] * self.vectors[rows[:-apart]]).sum(axis=1)
        degrees: Floats = np.degrees(np.arccos(np.clip(cosines, -1, 1)))
        return degrees


def _each_has_every_moment(labels: Ints, time: Floats) -> bool:
    pairs = len(np.unique(labels)) * len(np.unique(time))
    return pairs == len(time) == len(set(zip(labels, time, strict=True)))
