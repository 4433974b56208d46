"""A cursor for an AdaptationSet that is no tile: audio, a base track, untiled video, or an unreadable layout."""

import math
from collections.abc import Iterator

from prediction.following.pace import Pace
from prediction.following.tile_layer import LONGEST_STRIDE, SAME_MOMENT
from tiled_dash.url_map import LocatedSegment
from tiled_dash.video import TiledPeriod, TiledVideo, Track

_USED_SHARE = 0.8  # of their throughput: players' rules leave a margin, of 5 to 30%
_SHORTEST_TRANSFER = 0.001  # seconds: the log's resolution


class TrackCursor:
    __slots__ = (
        "_afforded",
        "_announced",
        "_has_switched",
        "_move",
        "pace",
        "pending",
        "period",
        "segment_index",
        "track",
    )

    def __init__(self, located: LocatedSegment, began: float) -> None:
        self.period, self.track, self.segment_index = located[:3]
        self.pace = Pace(began, self.track.duration(self.segment_index))
        self.pending = True
        """Its next segments have yet to be ordered."""
        self._move: tuple[Track, float] | None = None
        """The rendition that the player is probably moving to, and since when that is known."""
        self._announced: set[str] = set()
        """The renditions whose playlists were asked for since the last switch."""
        self._afforded, self._has_switched = "", False

    def stride_to(self, located: LocatedSegment) -> int | None:
        """How many segments on the request is. None if the player would have to seek for it."""
        if located.period.key == self.period.key:
            stride = located.segment_index - self.segment_index
            return stride if 0 < stride <= LONGEST_STRIDE else None
        ahead = located.track.start(located.segment_index) - self.track.start(self.segment_index)
        return 1 if 0 < ahead <= LONGEST_STRIDE * self.pace.duration else None

    def move(self, located: LocatedSegment, began: float) -> None:
        stride = self.stride_to(located)
        duration = located.track.duration(located.segment_index)
        if stride:
            self.pace.advance(stride, began, duration)
        elif located.segment_index < self.segment_index and began < self.pace.time + SAME_MOMENT:
            return  # a miss, heard of after a later hit
        else:
            self.pace = Pace(began, duration)
        if located.track.representation.id != self.track.representation.id:
            # Not a player that tries each rendition's first segments before it plays.
            self._has_switched |= bool(stride)
            self._announced.clear()
        if self._move and began > self._move[1]:
            self._move = None
        self.period, self.track, self.segment_index = located[:3]
        self.pending = True

    def note_playlist(self, track: Track, time: float) -> None:
        """The player asked for a rendition's playlist. Polling on for one that it does not play says nothing."""
        name = track.representation.id
        if name != self.track.representation.id and name not in self._announced:
            self._announced.add(name)
            self._move, self.pending = (track, time), True

    def note_transfer(self, size: int, seconds: float, began: float) -> None:
        """The newest segment took this long. A move is expected when the best rendition that this affords changes.

        Only a player that has been seen to adapt is expected to move up, since many are held to one quality.
        """
        own = self.track.representation
        ladder = [each for each in self.period.tracks if each.representation.adaptation_set == own.adaptation_set]
        if len(ladder) == 1:
            return
        usable = _USED_SHARE * 8 * size / seconds if seconds >= _SHORTEST_TRANSFER else math.inf
        best = next((each for each in reversed(ladder) if each.representation.bandwidth <= usable), ladder[0])
        before, self._afforded = self._afforded, best.representation.id
        is_lower, is_higher = best.index < self.track.index, best.index > self.track.index
        if self._afforded != before and self._move is None and (is_lower or (is_higher and self._has_switched)):
            self._move, self.pending = (best, began + seconds), True

    def after_move(self, video: TiledVideo) -> LocatedSegment | None:
        """The next segment in the rendition that the player is probably moving to, if that is listed."""
        if self._move is None:
            return None
        end = self.track.start(self.segment_index) + self.track.duration(self.segment_index)
        for period in video.playable_periods:
            if other := _counterpart(self._move[0], period):
                next_middle = end + other.segments.timeline.usual_duration / 2
                index = other.segment_index_at(next_middle)
                if 0 <= next_middle - other.start(index) < other.duration(index):
                    return LocatedSegment(period, other, index)
        return None

    def following(self, video: TiledVideo) -> Iterator[LocatedSegment]:
        """The segments after this one, at its quality, through the later Periods of the latest manifest."""
        position = next((at for at, period in enumerate(video.periods) if period.key == self.period.key), None)
        for period in () if position is None else video.periods[position:]:
            if (track := _counterpart(self.track, period)) is None:
                return
            first = (
                max(self.segment_index + 1, track.segment_indices.start)
                if period.key == self.period.key
                else track.segment_indices.start
            )
            yield from (
                LocatedSegment(period, track, segment_index)
                for segment_index in range(first, track.segment_indices.stop)
            )


def _counterpart(track: Track, period: TiledPeriod) -> Track | None:
    """The same Representation or, in a Period that names things otherwise, the most like it."""
    if track.index < len(period.tracks) and period.tracks[track.index] is track:
        return track
    own = track.representation

    def difference(other: Track) -> tuple[bool, bool, int]:
        described = other.representation
        same_set = described.adaptation_set == own.adaptation_set
        return not same_set, described.id != own.id, abs(described.bandwidth - own.bandwidth)

    alike = (other for other in period.non_tile_tracks if other.representation.content_type == own.content_type)
    return min(alike, key=difference, default=None)
