"""Which of its segments a reporting player may postload.

The first turn would be missed if a postload had to be seen first. So the player is taken to postload the playing
segment and the next, until a tile has come into its view without that.
"""

import math
from collections import deque
from itertools import islice

from prediction.following.forecast import Timing, UpcomingRequests
from prediction.following.tile_layer import SAME_MOMENT, TileLayer, TileRequest
from prediction.views.bit_set import EMPTY, BitSet

_KEPT = 32
_ENOUGH = 12  # postloads, to show which segments get them
_HEARD_WITHIN_SECONDS = 0.5


class Postloads:
    def __init__(self) -> None:
        self._depths: deque[int] = deque(maxlen=_KEPT)
        """By how many segments each was behind the newest. Unlike a time, a pause does not change that."""
        self._view = EMPTY
        self._presumed_until = math.inf

    def note_postload(self, layer: TileLayer, request: TileRequest) -> None:
        before = (
            segment_index for segment_index, each in layer.segments.items() if each.began < request.began - SAME_MOMENT
        )
        self._depths.append(max(0, max(before, default=request.segment_index) - request.segment_index))

    def note_view(self, view: BitSet, now: float) -> None:
        if self._view and view.difference(self._view):
            self._presumed_until = min(self._presumed_until, now + _HEARD_WITHIN_SECONDS)
        self._view = view

    def are_expected(self, layer: TileLayer, now: float) -> bool:
        return layer.postloads or now < self._presumed_until

    def depths(self, buffered_segments: int) -> range:
        presumed = (max(0, buffered_segments - 1), max(1, buffered_segments))
        known = [*self._depths, *presumed] if len(self._depths) < _ENOUGH else self._depths
        return range(min(known), max(known) + 1)


def postload_needs(layer: TileLayer, depths: range, timing: Timing, until: float, now: float) -> list[UpcomingRequests]:
    """For the segments that may be postloaded from when a prefetch could land, up to `until`."""
    newest, pace = layer.newest.segment_index, layer.pace
    times = [arrival.time for arrival in islice(pace.forecast(now), depths.stop + 1)]
    if now > pace.time + pace.wait + timing.patience and times[0] < now + SAME_MOMENT:
        # Paused or stalled. The viewer can still look around.
        times = [now + pace.duration * (ahead + 1) for ahead in range(len(times))]
    everything, needs = BitSet.first(len(layer.newest.period.ladders)), []
    for segment_index in range(max(min(layer.segments), newest - depths[-1]), newest - depths[0] + 2):
        opens = max(now, times[0]) if segment_index + depths[0] > newest else now
        closes = times[segment_index + depths[-1] - newest]
        if closes > now + timing.origin_delay / 2 and opens <= until:
            needs.append(UpcomingRequests(segment_index, everything, opens, min(until, closes), closes, postload=True))
    return needs
