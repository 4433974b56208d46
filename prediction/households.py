"""Telling apart viewers who share an address and a user agent, and send no session id.

One player never asks twice for a tile, and goes from a segment to the next. A request that fits no player of the
household is a new one's. The connection is only a hint, since a proxy shares connections among viewers.
"""

from collections.abc import Callable

from prediction.viewer import Viewer
from tiled_dash.url_map import Located
from tiled_dash.video import INITIALIZATION

MOST_MEMBERS = 256
_MOST_CONNECTIONS = 8192
_NO, _PERHAPS, _AS_POSTLOAD, _AS_NEXT, _AS_PART = range(5)


class Household:
    def __init__(self) -> None:
        self._by_connection: dict[str, int] = {}
        self._size = 0
        self.heard = 0.0

    def on(self, connection: str) -> int:
        return self._by_connection.get(connection, 0)

    def member(self, connection: str, located: Located, began: float, viewer_of: Callable[[int], Viewer | None]) -> int:
        """Whose request this is."""
        self.heard, known = began, self._by_connection.get(connection)
        if located.track.tile is None or located.step == INITIALIZATION:
            return known or 0
        if known is not None and (viewer := viewer_of(known)) and _fit(viewer, located) > _PERHAPS:
            return known
        viewers = {number: viewer_of(number) for number in range(self._size)}
        fitting = [
            (fit, -_lateness(viewer, began), number)
            for number, viewer in viewers.items()
            if viewer and (fit := _fit(viewer, located))
        ]
        if fitting:
            chosen = max(fitting)[-1]
        elif vacant := [number for number, viewer in viewers.items() if not viewer or not viewer.looks]:
            chosen = vacant[0]
        elif self._size < MOST_MEMBERS:
            chosen, self._size = self._size, self._size + 1
        else:
            chosen = min((viewer.heard, number) for number, viewer in viewers.items() if viewer)[1]
        if len(self._by_connection) >= _MOST_CONNECTIONS:
            self._by_connection.clear()
        self._by_connection[connection] = chosen
        return chosen


def _fit(viewer: Viewer, located: Located) -> int:
    tile = located.track.tile
    assert tile is not None
    if not viewer.looks:
        return _NO
    if look := viewer.look_at(located.step):
        if (first := look.quality_of(tile)) is None:
            return _AS_PART
        return _AS_POSTLOAD if located.track.quality > first and not look.postloaded >> tile & 1 else _NO
    newest = viewer.looks[0]
    if located.step == newest.step + 1 and (newest.complete or viewer.skips):
        return _AS_NEXT
    return _PERHAPS if 0 < located.step - newest.step <= 2 else _NO


def _lateness(viewer: Viewer, began: float) -> float:
    """How far the request is from when this viewer asks: at once, or a segment after the last time."""
    newest = viewer.looks[0]
    return min(abs(began - newest.latest), abs(began - newest.began - newest.stage.segment_duration))
