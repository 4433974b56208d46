"""Holding waste to --overfetch, by setting the price that a prefetch has to beat."""

import math

MEMORY_SECONDS = 20.0
_GAIN = 10.0  # change in the price's logarithm for a debt as large as the traffic of MEMORY_SECONDS
_SETTLING = 2.0  # in MEMORY_SECONDS: how slowly a lasting debt or surplus moves the base price
_EXPECTED_SEGMENTS = 10  # of a new viewer are counted on
_CREDIT = 0.14  # of what recent traffic has earned: a head that turns needs more just then, and the price wins it back
_RESERVE = 0.04  # of that traffic is kept in hand, so that swings stay on the right side of the limit
_LOWEST, _HIGHEST = math.log(0.02), math.log(200)  # however much is left, a sharp tile needs a chance of 2%
_HIGHEST_FOR_A_SWING = math.log(40)  # only a lasting debt stops even what is sure to be asked for


def _first_base(overfetch: float) -> float:
    return min(_HIGHEST, max(_LOWEST, -1.7 * math.log(max(overfetch, 1e-3)) - 3.9))


class Budget:
    """Each byte that a viewer needed from the origin earns `overfetch` bytes of waste.

    What a plain cache would have hit earns nothing, so waste stays in proportion to the backhaul. A prefetch is waste
    until any viewer asks for it, even a much later one.
    """

    def __init__(self, overfetch: float) -> None:
        self.overfetch = overfetch
        self._balance = self._served = self._traffic = 0.0
        """The traffic is what has lately been served, and what new viewers are expected to take."""
        self._base = _first_base(overfetch)

    def change(self, overfetch: float) -> None:
        if overfetch != self.overfetch:
            self.overfetch, self._base, self._balance = overfetch, _first_base(overfetch), 0.0

    def advance(self, elapsed: float) -> None:
        """Neither savings nor debts outlive the traffic that made them."""
        kept = math.exp(-elapsed / MEMORY_SECONDS)
        self._traffic, self._served = kept * self._traffic, kept * self._served
        self._balance = max(-4 * self._traffic, min(self._balance, self._traffic))

    def expect(self, segment_bytes: float) -> None:
        """A viewer is starting: the cost of their start is weighed against the traffic to come."""
        self._traffic += segment_bytes * _EXPECTED_SEGMENTS

    def earn(self, size: int) -> None:
        self._traffic += size
        self._served += size
        self._balance += self.overfetch * size
        if self._traffic:
            drift = _GAIN * self._surplus * size / self._traffic / _SETTLING
            self._base = min(_HIGHEST, max(_LOWEST, self._base - drift))

    def affords(self, size: float) -> bool:
        """Whether the budget would about hold if this were wasted too, and every viewer left now."""
        return size <= self._balance + _CREDIT * self.overfetch * self._served

    def spend(self, size: float) -> None:
        self._balance -= size

    @property
    def _surplus(self) -> float:
        return self._balance / self._traffic - _RESERVE if self._traffic else 0.0

    @property
    def price(self) -> float:
        highest = max(self._base, _HIGHEST_FOR_A_SWING)
        return math.exp(min(highest, max(_LOWEST, self._base - _GAIN * self._surplus)))
