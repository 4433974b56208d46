"""Telling apart viewers who share an address and a user agent, and send no session id.

One player never asks twice for a segment, and each of its cursors goes on from where it was. A request that fits no
player at the address is a new one's. The connection is only a hint, since a proxy shares connections among viewers.
"""

import math
from collections.abc import Callable, Sequence

from prediction.following.burst import Burst
from prediction.following.pace import Pace
from prediction.following.session import ViewerSession
from prediction.following.tile_layer import SAME_MOMENT, TileLayer, TileRequest
from tiled_dash.url_map import LocatedSegment
from tiled_dash.video import INITIALIZATION

MOST_MEMBERS = 256
_MOST_CONNECTIONS = 8192
_ON_TIME = 0.1  # seconds
_UNTRIED = 0.5  # the misfit of a first request for some AdaptationSet, near where the viewer is
_NEAR_SECONDS = 30.0


class SharedAddress:
    def __init__(self) -> None:
        self._by_connection: dict[str, int] = {}
        self._size = 0
        self._came_back: set[int] = set()
        self.heard = 0.0

    def on(self, connection: str) -> int:
        return self._by_connection.get(connection, 0)

    def member(
        self, connection: str, located: LocatedSegment, began: float, session_of: Callable[[int], ViewerSession | None]
    ) -> int:
        """Whose request this is."""
        self.heard, known = began, self._by_connection.get(connection)
        if located.segment_index == INITIALIZATION:
            return known or 0
        usual = None if known is None else session_of(known)
        if known is not None and usual and not usual.replaced and _misfit(usual, located, began) < _ON_TIME:
            return known
        sessions = {number: session_of(number) for number in range(self._size)}
        chosen = self._best_fit(sessions, known, located, began)
        if (session := sessions.get(chosen)) and session.replaced:
            session.replaced = False
            self._came_back.add(chosen)
        if usual and chosen != known and known not in self._came_back:
            usual.replaced = True  # until it asks again, which shows that two viewers share the connection
        if len(self._by_connection) >= _MOST_CONNECTIONS:
            self._by_connection.clear()
        self._by_connection[connection] = chosen
        return chosen

    def also_asked(self, number: int, session: ViewerSession | None, burst: Burst, connections: Sequence[str]) -> int:
        """How many in a row of the burst's requests are the member's, given that the first is.

        They are those for tiles that the member has yet to ask for, on connections that are no other's.
        """
        tracks = burst.tracks
        if burst.segment_index == INITIALIZATION:
            return len(tracks)
        segment = session and session.segment_of(tracks[0], burst.segment_index)
        asked = {None, tracks[0].tile, *(segment.qualities if segment else ())}
        for position in range(1, len(tracks)):
            tile = tracks[position].tile
            if tile in asked or self._by_connection.setdefault(connections[position], number) != number:
                return position
            asked.add(tile)
        return len(tracks)

    def _best_fit(
        self, sessions: dict[int, ViewerSession | None], known: int | None, located: LocatedSegment, began: float
    ) -> int:
        playing = {number: session for number, session in sessions.items() if session and session.has_played}
        misfits = {
            number: _misfit(session, located, began) - _ON_TIME * (number == known)
            for number, session in playing.items()
        }
        if min(misfits.values(), default=math.inf) < math.inf:
            return min(misfits, key=misfits.__getitem__)
        if vacant := sessions.keys() - playing.keys():
            self._came_back.discard(min(vacant))
            return min(vacant)
        if self._size < MOST_MEMBERS:
            self._size += 1
            return self._size - 1
        return min(playing, key=lambda number: playing[number].heard)


def _misfit(session: ViewerSession, located: LocatedSegment, began: float) -> float:
    """About how many seconds the request is from when this viewer would make it; infinite if they would not."""
    period, track, segment_index, _ = located
    if not session.has_played:
        return math.inf
    if track.tile is not None and session.tiles.segments:
        return _tile_misfit(session, TileRequest(period, track, track.tile, segment_index, began))
    cursor = session.cursor_of(track) if track.tile is None else None
    if cursor is None:
        return _UNTRIED if abs(track.start(segment_index) - session.position) < _NEAR_SECONDS else math.inf
    if stride := cursor.stride_to(located):
        return _lateness(cursor.pace, began) + stride - 1
    # A player that has switched up fetches again what it holds at the lower quality.
    replaces = track.representation.bandwidth > cursor.track.representation.bandwidth
    overtaken = segment_index < cursor.segment_index and began < cursor.pace.time + SAME_MOMENT
    near = abs(track.start(segment_index) - session.position) < _NEAR_SECONDS
    return 1.0 if near and (replaces or overtaken) else math.inf


def _tile_misfit(session: ViewerSession, request: TileRequest) -> float:
    if session.is_enhancement(request):
        layer = session.enhancement
        if layer is None or request.began > layer.pace.paused_from():
            return 1.5 * _ON_TIME
        return _layer_misfit(session, layer, request)
    if session.asked_with_higher(request) is not None:
        return 1.5 * _ON_TIME
    return _layer_misfit(session, session.tiles, request)


def _layer_misfit(session: ViewerSession, layer: TileLayer, request: TileRequest) -> float:
    if not layer.continues_with(request):
        return math.inf
    cursor = layer.cursors.get(request.tile)
    if (segment := layer.segments.get(request.segment_index)) is None:
        unfinished = not (layer.newest.complete or layer.skips_hidden or layer.staggered)
        return (
            _lateness(layer.pace, request.began)
            + abs(request.segment_index - layer.newest.segment_index)
            - 1
            + unfinished / 2
        )
    unplayed = request.segment_index >= session.oldest_unplayed(layer, request.began)
    if (first := segment.qualities.get(request.tile)) is None:
        expected = segment.began + (cursor.lag if cursor else 0.0)
        seconds_off = min(abs(request.began - expected), abs(request.began - segment.latest), 1.0)
        return seconds_off / 4 if unplayed else math.inf
    is_upgrade = request.track.quality > first and request.tile not in segment.postloaded
    return 1.5 * _ON_TIME if is_upgrade and unplayed else math.inf


def _lateness(pace: Pace, began: float) -> float:
    """A player asks at its usual pace or, while it fills its buffer, at once."""
    return min(abs(began - next(pace.forecast(began)).time), abs(began - pace.time) + _ON_TIME)
