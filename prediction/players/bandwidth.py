"""Estimating a link's rate. The browser player's adaptation.js does the same."""

import math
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
    def peak(self) -> float:
        """Of the same transfers. Before the first, no rate can be ruled out."""
        return max(self._samples, default=math.inf)

    @property
    def estimate(self) -> float:
        return harmonic_mean(self._samples) if self._samples else _FIRST_GUESS
