"""The clients that read files by ranges: their places in those, and their share of the budget."""

from dataclasses import dataclass, field

from cachetools import FIFOCache

from edge_app.nginx.nginx_config import SLICE_BYTES
from prediction.admission.account import Account
from prediction.admission.budget import Budget
from prediction.following.range_cursor import AHEAD_SECONDS, RangeCursor, RangeRead

_FIRST_ADVANCE = 3 * SLICE_BYTES  # a file's first slice, and two where the reader is
_ADVANCES = 2  # times what it is read ahead by, so that one seek does not stop that
_MOST_PLACES_IN_A_FILE = 16
_MOST_FILES = 256
_FORGOTTEN_SECONDS = 60.0


@dataclass(eq=False)
class Place:
    cursor: RangeCursor
    counted: int
    """The byte up to which its reading is in the books."""
    proposed: range = range(0)
    """The slices that were last proposed for it."""


@dataclass(eq=False)
class Reader:
    """An address and a user agent. Viewers who share those have a place each."""

    account: Account = field(default_factory=lambda: Account(_FIRST_ADVANCE))
    heard: float = 0.0
    places: FIFOCache[str, list[Place]] = field(default_factory=lambda: FIFOCache(_MOST_FILES))
    """By request target, the latest first."""

    def take(self, target: str, read: RangeRead) -> Place:
        """Moves on the place that this read continues, or makes a new one, and gives it."""
        self.heard = read.ended
        places = self.places.get(target, [])
        continued = (each for each in places if each.cursor.is_continued_by(read))
        if place := min(continued, key=lambda each: abs(each.cursor.position - read.first), default=None):
            place.cursor.take(read)
            places.remove(place)
        else:
            place = Place(RangeCursor(read), read.first)
        self.places[target] = [place, *places[: _MOST_PLACES_IN_A_FILE - 1]]
        return place

    def raise_advance(self, budget: Budget) -> None:
        """To cover all that it is reading now. A player of many small tiles, whose manifest was missed, gets little."""
        cursors = (place.cursor for places in self.places.values() for place in places)
        ahead = sum(each.ahead for each in cursors if self.heard - each.last.ended < AHEAD_SECONDS)
        if (more := _FIRST_ADVANCE + _ADVANCES * ahead - self.account.advance) > 0:
            self.account.raise_advance(self.account.advance + more)
            budget.expect(more / _ADVANCES)  # what it is read ahead by stands for a segment

    def is_gone(self, now: float) -> bool:
        return abs(now - self.heard) > _FORGOTTEN_SECONDS
