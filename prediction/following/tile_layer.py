"""A cursor for each tile: how far the player has got with it, at which quality, and how late in each segment it asks.

Most players have one such layer. A layered player has two: the whole sphere far ahead, and the view just in time.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import NamedTuple

from prediction.following.burst import Burst
from prediction.following.pace import Pace
from prediction.following.segment_requests import SegmentRequests, Zones
from tiled_dash.video import TiledPeriod, Track

SAME_MOMENT = 0.05  # seconds
SEGMENTS_KEPT = 24
LONGEST_STRIDE = 3  # segments; a request further ahead is a seek
_STAGGERED_SECONDS = 0.1  # tiles asked for over longer than this are not asked for together
_REPEATS_OF_A_SEEK = 3  # fewer tiles asked for again are retries
_STRIDING = 0.2  # share of requests
_MEMORY = 0.02  # weight of the newest request in a layer's averages


class Outcome(IntEnum):
    """What a request was, from the least telling to the most."""

    IGNORED = auto()
    TILE = auto()
    POSTLOAD = auto()
    NEW_SEGMENT = auto()
    SEEK = auto()


class TileRequest(NamedTuple):
    period: TiledPeriod
    track: Track
    tile: int
    segment_index: int
    began: float


@dataclass(slots=True)
class Cursor:
    segment: SegmentRequests
    quality: int
    time: float
    lag: float
    """Seconds from the first request for a segment to this tile's: the shorter of the last two."""
    last_lag: float
    stride: int = 1
    """How many segments it last moved on by."""


class TileLayer:
    def __init__(self) -> None:
        self.segments: dict[int, SegmentRequests] = {}
        """Since the last seek, by segment."""
        self.cursors: dict[int, Cursor] = {}
        """By tile, in the layout of the newest segment."""
        self.newest: SegmentRequests
        self.pace: Pace
        self.skips_hidden = True
        """Assumed until a segment is complete."""
        self.last_complete: SegmentRequests | None = None
        self.heard = -math.inf
        """When the latest request began, postloads aside."""
        self.earliness = 0.0
        """Seconds by which tiles tend to come before their usual lag."""
        self.serial = True
        """Whether the last segment was complete before this one began."""
        self.slip = 0.0
        """How much later in its segment the latest request came than usual."""
        self.postload_quality = 0
        self.planned_at, self.plan_at = -math.inf, math.inf
        self._postload_lags: deque[tuple[float, float]] = deque(maxlen=16)
        self._spreads = [0.0, 0.0]
        self._striding = 0.0
        self._sought_at = -math.inf
        self._asked_again: deque[TileRequest] = deque(maxlen=64)

    @property
    def spread(self) -> float:
        """The longest lag of late."""
        return max(self._spreads)

    @property
    def staggered(self) -> bool:
        return self.spread > _STAGGERED_SECONDS

    @property
    def known_to_skip(self) -> bool:
        return self.skips_hidden and len(self.segments) > 2

    @property
    def strides(self) -> bool:
        """Whether tiles often pass over a single segment, as GPAC's do while it hides them."""
        return self._striding > _STRIDING

    @property
    def postloads(self) -> bool:
        return bool(self._postload_lags)

    @property
    def postload_period(self) -> tuple[float, float]:
        """From when to when a segment's tiles are postloaded, in seconds after its first request."""
        duration = self.pace.duration
        whole_segments = [max(0.0, lag - SAME_MOMENT) // duration for _, lag in self._postload_lags]
        return min(whole_segments) * duration, (max(whole_segments) + 1) * duration

    def open_segments(self) -> range:
        """Those whose tiles may be asked for, from now to the end of the next burst of segments."""
        newest, duration = self.newest.segment_index, self.pace.duration
        open_for = self.postload_period[1] if self.postloads else self.spread if self.staggered else 0.0
        ahead = self.pace.burst + self.strides
        return range(newest + 1 - math.ceil(open_for / duration), newest + 1 + ahead)

    def zones(self, segment: SegmentRequests) -> Zones:
        usual = self.last_complete.zones(False, None) if self.last_complete else None
        return segment.zones(self.skips_hidden, usual)

    def continues_with(self, request: TileRequest) -> bool:
        """Whether a player could go on with this request without seeking."""
        if not self.segments:
            return False
        if (
            request.segment_index in self.segments
            or 0 < request.segment_index - self.newest.segment_index <= LONGEST_STRIDE
        ):
            return True
        # A miss is heard of when it ends, which may be after a later segment's hits.
        cursor = self.cursors.get(request.tile)
        in_order = (
            cursor is None
            or cursor.segment.segment_index < request.segment_index
            or request.began < cursor.time + SAME_MOMENT
        )
        return in_order and 0 < self.newest.segment_index - request.segment_index <= LONGEST_STRIDE

    def note(self, request: TileRequest, patience: float, oldest_unplayed: int) -> Outcome:
        """`patience` is how long a player's requests for one segment may seem to stop."""
        if request.began < self._sought_at - SAME_MOMENT and not self.continues_with(request):
            return Outcome.IGNORED
        if not self.continues_with(request):
            return self._seek([request])
        if (segment := self.segments.get(request.segment_index)) is None:
            self._add(self._begin(request), [request.track], [request.began])
            return Outcome.NEW_SEGMENT
        first = segment.qualities.get(request.tile)
        if first is None and not self._is_late(segment, request, patience):
            self._add(segment, [request.track], [request.began])
            return Outcome.TILE
        self._asked_again.append(request)
        is_upgrade = first is None or request.track.quality > first
        if is_upgrade and request.tile not in segment.postloaded and request.segment_index >= oldest_unplayed:
            segment.postloaded = segment.postloaded.including(request.tile)
            self._postload_lags.append((request.began, request.began - segment.began))
            self.postload_quality = request.track.quality
            return Outcome.POSTLOAD
        return self._repeat(segment, request)

    def add_following(self, burst: Burst, start: int, patience: float) -> int:
        """Takes the burst's requests from `start` on, for as long as they are for further tiles. Gives their number."""
        if (segment := self.segments.get(burst.segment_index)) is None:
            return 0
        end, tiles, overdue = start, {None, *segment.qualities}, segment.latest + patience
        for track, began in zip(burst.tracks[start:], burst.began[start:], strict=True):
            if track.tile in tiles or began > overdue:
                break
            tiles.add(track.tile)
            end += 1
        if end > start:
            self._add(segment, burst.tracks[start:end], burst.began[start:end])
        return end - start

    def lower(self, request: TileRequest) -> None:
        """The tile's first request was for another layer after all."""
        self.segments[request.segment_index].add([request.track], [request.began])
        if (cursor := self.cursors.get(request.tile)) and cursor.segment.segment_index == request.segment_index:
            cursor.quality = request.track.quality

    def _is_late(self, segment: SegmentRequests, request: TileRequest, patience: float) -> bool:
        """For a player that skips hidden tiles, a postload differs from a first request only in its time."""
        if not self.known_to_skip or self.strides or request.began - segment.latest <= patience:
            return False
        if self.staggered:
            return request.began - segment.began > self.spread + 2 * self.pace.duration
        cursor = self.cursors.get(request.tile)
        was_in_view = cursor is not None and cursor.segment.segment_index == request.segment_index - 1
        return self.postloads or not was_in_view

    def _repeat(self, segment: SegmentRequests, request: TileRequest) -> Outcome:
        """Several tiles of a segment asked for again mean a short seek back."""
        since = request.began - self.pace.duration / 2
        again = {
            each.tile: each
            for each in self._asked_again
            if each.segment_index == request.segment_index and each.began > since
        }
        repeats = sum(segment.qualities.get(tile, -1) >= each.track.quality for tile, each in again.items())
        if max(repeats, len(again) - len(segment.postloaded)) < min(_REPEATS_OF_A_SEEK, len(segment.qualities)):
            return Outcome.IGNORED
        while self._postload_lags and self._postload_lags[-1][0] > since:
            self._postload_lags.pop()
        return self._seek(list(again.values()))

    def _seek(self, requests: list[TileRequest]) -> Outcome:
        first = requests[0]
        self.segments.clear()
        self.cursors.clear()
        self._asked_again.clear()
        self._sought_at = first.began
        self.pace = Pace(first.began, first.period.segment_duration)
        self.newest = self.segments[first.segment_index] = self._new_segment(first)
        self._add(self.newest, [each.track for each in requests], [each.began for each in requests])
        return Outcome.SEEK

    @staticmethod
    def _new_segment(request: TileRequest) -> SegmentRequests:
        return SegmentRequests(request.period, request.segment_index, request.began, request.began)

    def _begin(self, request: TileRequest) -> SegmentRequests:
        segment = self.segments[request.segment_index] = self._new_segment(request)
        if request.segment_index > self.newest.segment_index:
            if request.period is not self.newest.period and request.period.layout != self.newest.period.layout:
                self.cursors.clear()
            if request.began - self.newest.began > self.pace.duration / 2:
                self._spreads = [self._spreads[1], 0.0]
            self.pace.advance(
                request.segment_index - self.newest.segment_index, request.began, request.period.segment_duration
            )
            self.serial, self.slip, self.newest = self.newest.complete, 0.0, segment
            self._review_skipping(request.began)
        if len(self.segments) > SEGMENTS_KEPT:
            del self.segments[min(self.segments)]
        return segment

    def _review_skipping(self, now: float) -> None:
        """One broken-off segment does not make a player that skips, and neither does a slow origin."""
        if self.last_complete and not self.skips_hidden:
            over = now - 2 * self.spread - self.pace.duration / 2
            later = (each for each in self.segments.values() if each.began > self.last_complete.began)
            self.skips_hidden = sum(each.began < over for each in later) >= 2

    def _add(self, segment: SegmentRequests, tracks: Sequence[Track], times: Sequence[float]) -> None:
        """First requests for some of the segment's tiles."""
        segment.add(tracks, times)
        self.heard = max(self.heard, segment.latest)
        if segment.complete:
            self.skips_hidden, self.last_complete = False, segment
        if segment.period is self.newest.period or segment.period.layout == self.newest.period.layout:
            self._move_cursors(segment, tracks, times)

    def _move_cursors(self, segment: SegmentRequests, tracks: Sequence[Track], times: Sequence[float]) -> None:
        """This runs for every tile that is served, so it calls nothing."""
        longest_lag, striding, earliness = self._spreads[1], self._striding, self.earliness
        for track, began in zip(tracks, times, strict=True):
            assert track.tile is not None
            lag, cursor = began - segment.began, self.cursors.get(track.tile)
            if cursor is None:
                self.cursors[track.tile] = Cursor(segment, track.quality, began, lag, lag)
                is_telling = not self.skips_hidden
            elif (stride := segment.segment_index - cursor.segment.segment_index) > 0:
                striding += _MEMORY * ((stride == 2) - striding)
                if is_telling := stride == 1:
                    self.slip = slip = lag - cursor.lag
                    earliness += _MEMORY * ((-slip if slip < 0 else 0.0) - earliness)
                cursor.segment, cursor.quality, cursor.time, cursor.stride = segment, track.quality, began, stride
                cursor.lag, cursor.last_lag = lag if lag < cursor.last_lag else cursor.last_lag, lag
            else:
                continue
            if is_telling and lag > longest_lag:
                longest_lag = lag
        self._spreads[1], self._striding, self.earliness = longest_lag, striding, earliness
