"""Estimating a link's rate. The browser player's adaptation.js does the same."""

from collections import deque
from statistics import harmonic_mean

_FIRST_GUESS = 10e6


class Bandwidth:
    """The harmonic mean of the last transfers' throughput, which one fast transfer cannot inflate."""

    def __init__(self) -> None:
        self._samples: deque[float] = deque(maxlen=5)

    def note(self, size: int, seconds: float) -> None:
        if size:
            self._samples.append(8 * size / max(seconds, 1e-3))

    @property
    def latest(self) -> float:
        return self._samples[-1] if self._samples else _FIRST_GUESS

    @property
    def estimate(self) -> float:
        return harmonic_mean(self._samples) if self._samples else _FIRST_GUESS
