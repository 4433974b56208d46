"""One viewer's own share of the budget, which is all that their reports can spend."""

from collections.abc import Sequence

from prediction.views.bit_set import EMPTY, BitSet
from tiled_dash.geometry.sphere import Floats
from tiled_dash.video import INITIALIZATION

_ADVANCE_SEGMENTS = 2  # what is ordered counts as waste until the viewer asks for it
_MOST_SAVED, _MOST_OWED = 3, 0.25  # advances
_STEPS_KEPT = 32


class Allowance:
    """In bytes. All of the viewer's prefetches are charged, so that falling back opens no second budget."""

    def __init__(self, overfetch: float, segment_bytes: float) -> None:
        self.overfetch = overfetch
        self.balance = self._advance = _ADVANCE_SEGMENTS * segment_bytes
        self._ordered: dict[int, BitSet] = {}

    @property
    def markup(self) -> float:
        """What the price is multiplied by, so that long shots stop well before the balance runs out."""
        return max(1.0, self._advance / max(1.0, self.balance)) ** 2

    def ordered(self, orders: Sequence[tuple[int, int]], sizes: Floats) -> None:
        for segment_index, track in orders:
            if segment_index != INITIALIZATION and self.balance > -_MOST_OWED * self._advance:
                self._ordered[segment_index] = self._ordered.get(segment_index, EMPTY).including(track)
                self.balance -= float(sizes[track])
        while len(self._ordered) > _STEPS_KEPT:
            del self._ordered[next(iter(self._ordered))]

    def note_served(self, segment_index: int, track: int, size: int) -> None:
        earned = self.overfetch * size
        if track in self._ordered.get(segment_index, EMPTY):
            self._ordered[segment_index] = self._ordered[segment_index].excluding(track)
            earned += size
        self.balance = min(_MOST_SAVED * self._advance, self.balance + earned)
