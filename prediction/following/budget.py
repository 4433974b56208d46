"""Holding origin traffic to its limits, by setting the price that a prefetch has to beat."""

import math

MEMORY_SECONDS = 20.0
_GAIN = 10.0  # change in the price's logarithm for a debt as large as the traffic of MEMORY_SECONDS
_SETTLING = 2.0  # in MEMORY_SECONDS: how slowly a lasting debt or surplus moves the base price
_RESERVE = 0.02  # of that traffic is kept in hand, so that swings stay on the right side of the limit
_LOWEST, _HIGHEST = math.log(0.02), math.log(200)  # however much is left, a sharp tile needs a chance of 2%
_HIGHEST_FOR_A_SWING = math.log(40)  # only a lasting debt stops even what is sure to be asked for
_BURST_SECONDS = 0.5


def _first_base(overfetch: float) -> float:
    return min(_HIGHEST, max(_LOWEST, -1.7 * math.log(max(overfetch, 1e-3)) - 3.9))


class Budget:
    """Every byte served earns `overfetch` bytes of waste. A prefetch is waste until a viewer asks for it."""

    def __init__(self, overfetch: float, origin_bytes_per_second: float = math.inf) -> None:
        self._overfetch, self._cap = overfetch, origin_bytes_per_second
        self._balance = self._traffic = self._clock = 0.0
        self._base = _first_base(overfetch)
        self.headroom = origin_bytes_per_second * _BURST_SECONDS
        """Bytes that the cap on origin traffic leaves for prefetching just now."""
        self.drawn = 0.0
        """All origin traffic so far."""

    def change_limits(self, overfetch: float, origin_bytes_per_second: float) -> None:
        if overfetch != self._overfetch:
            self._overfetch, self._base, self._balance = overfetch, _first_base(overfetch), 0.0
        if origin_bytes_per_second != self._cap:
            self._cap, self.headroom = origin_bytes_per_second, origin_bytes_per_second * _BURST_SECONDS

    def advance(self, now: float) -> None:
        if (elapsed := now - self._clock) > 0:
            kept = math.exp(-elapsed / MEMORY_SECONDS)
            # Neither savings nor debts outlive the traffic that made them.
            self._traffic *= kept
            self._balance = max(-4 * self._traffic, min(self._balance, self._traffic))
            self.headroom = min(self._cap * _BURST_SECONDS, self.headroom + self._cap * elapsed)
            self._clock = now

    def expect(self, bytes_per_second: float) -> None:
        """A viewer is starting: the cost of their start is weighed against the traffic to come."""
        self._traffic += bytes_per_second * MEMORY_SECONDS

    def earn(self, size: int) -> None:
        self._traffic += size
        self._balance += self._overfetch * size
        if self._traffic:
            drift = _GAIN * self._surplus * size / self._traffic / _SETTLING
            self._base = min(_HIGHEST, max(_LOWEST, self._base - drift))

    def spend(self, size: float) -> None:
        self._balance -= size

    def draw(self, size: float) -> None:
        """Origin traffic. Viewers' misses are never refused, and leave that much less for prefetching."""
        self.drawn += size
        self.headroom = max(-self._cap, self.headroom - size)

    @property
    def _surplus(self) -> float:
        return self._balance / self._traffic - _RESERVE if self._traffic else 0.0

    @property
    def price(self) -> float:
        highest = max(self._base, _HIGHEST_FOR_A_SWING)
        return math.exp(min(highest, max(_LOWEST, self._base - _GAIN * self._surplus)))
