"""Holding waste to --overfetch, by setting the price that a prefetch has to beat."""

import math

MEMORY_SECONDS = 20.0
_GAIN = 10.0  # change in the price's logarithm for a debt as large as the traffic of MEMORY_SECONDS
_SETTLING = 2.0  # in MEMORY_SECONDS: how slowly a lasting debt or surplus moves the base price
_RESERVE = 0.02  # of that traffic is kept in hand, so that swings stay on the right side of the limit
_LOWEST, _HIGHEST = math.log(0.02), math.log(200)  # however much is left, a sharp tile needs a chance of 2%
_HIGHEST_FOR_A_SWING = math.log(40)  # only a lasting debt stops even what is sure to be asked for


def _first_base(overfetch: float) -> float:
    return min(_HIGHEST, max(_LOWEST, -1.7 * math.log(max(overfetch, 1e-3)) - 3.9))


class Budget:
    """Every byte served earns `overfetch` bytes of waste. A prefetch is waste until a viewer asks for it."""

    def __init__(self, overfetch: float) -> None:
        self.overfetch = overfetch
        self._balance = self._traffic = 0.0
        self._base = _first_base(overfetch)

    def change(self, overfetch: float) -> None:
        if overfetch != self.overfetch:
            self.overfetch, self._base, self._balance = overfetch, _first_base(overfetch), 0.0

    def advance(self, elapsed: float) -> None:
        """Neither savings nor debts outlive the traffic that made them."""
        self._traffic *= math.exp(-elapsed / MEMORY_SECONDS)
        self._balance = max(-4 * self._traffic, min(self._balance, self._traffic))

    def expect(self, bytes_per_second: float) -> None:
        """A viewer is starting: the cost of their start is weighed against the traffic to come."""
        self._traffic += bytes_per_second * MEMORY_SECONDS

    def earn(self, size: int) -> None:
        self._traffic += size
        self._balance += self.overfetch * size
        if self._traffic:
            drift = _GAIN * self._surplus * size / self._traffic / _SETTLING
            self._base = min(_HIGHEST, max(_LOWEST, self._base - drift))

    def spend(self, size: float) -> None:
        self._balance -= size

    @property
    def _surplus(self) -> float:
        return self._balance / self._traffic - _RESERVE if self._traffic else 0.0

    @property
    def price(self) -> float:
        highest = max(self._base, _HIGHEST_FOR_A_SWING)
        return math.exp(min(highest, max(_LOWEST, self._base - _GAIN * self._surplus)))
