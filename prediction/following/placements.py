"""Where each Period of each version of a manifest lies among its video's segments."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from tiled_dash.video import TiledPeriod


class PeriodPlacement(NamedTuple):
    key: str
    """The same for Periods whose tracks are the same."""
    shift: int = 0
    """Added to the Period's own segments, it gives the video's."""
    in_crowd: bool = True


class PeriodPlacements:
    def __init__(self) -> None:
        self._placed: WeakKeyDictionary[TiledPeriod, PeriodPlacement] = WeakKeyDictionary()
        self._last: tuple[TiledPeriod, PeriodPlacement] | None = None

    def place(self, period: TiledPeriod, placement: PeriodPlacement) -> None:
        self._placed[period], self._last = placement, None

    def of(self, period: TiledPeriod) -> PeriodPlacement:
        # Asked several times for each request, and nearly always of the same Period.
        if self._last is None or self._last[0] is not period:
            self._last = period, self._placed.get(period) or PeriodPlacement(period.key)
        return self._last[1]
