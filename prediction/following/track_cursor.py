"""A cursor for an AdaptationSet that is no tile: audio, a base track, untiled video, or an unreadable layout."""

from collections.abc import Iterator

from prediction.following.pace import Pace
from prediction.following.tile_layer import LONGEST_STRIDE, SAME_MOMENT
from tiled_dash.url_map import LocatedSegment
from tiled_dash.video import TiledPeriod, TiledVideo, Track


class TrackCursor:
    __slots__ = ("pace", "pending", "period", "segment_index", "track")

    def __init__(self, located: LocatedSegment, began: float) -> None:
        self.period, self.track, self.segment_index = located[:3]
        self.pace = Pace(began, self.track.duration(self.segment_index))
        self.pending = True
        """Its next segments have yet to be ordered."""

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
        self.period, self.track, self.segment_index = located[:3]
        self.pending = True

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
