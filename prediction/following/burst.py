"""The unit in which the engine hears of requests."""

from collections.abc import Sequence
from typing import NamedTuple

from tiled_dash.url_map import LocatedSegment
from tiled_dash.video import TiledPeriod, Track


class Burst(NamedTuple):
    """One viewer's requests for one segment, each of another track, that were heard of together and ended alike."""

    period: TiledPeriod
    segment_index: int
    query: str | None
    tracks: Sequence[Track]
    mask: int
    """The tracks' indexes, as bits."""
    began: Sequence[float]
    seconds: Sequence[float]
    """That each took."""
    sizes: Sequence[int]
    hit: bool = False
    fetched: int = 0
    """The bytes that all took from the origin."""

    @classmethod
    def of(cls, located: LocatedSegment, began: float, size: int = 0) -> "Burst":
        """A single request."""
        period, track, segment_index, query = located
        return cls(period, segment_index, query, [track], 1 << track.index, [began], [0.0], [size])

    def located(self, track: Track) -> LocatedSegment:
        return LocatedSegment(self.period, track, self.segment_index, self.query)

    def split(self, count: int) -> tuple["Burst", "Burst"]:
        """The first `count` requests, and the rest. They share the fetched bytes by their sizes."""
        first = self._part(slice(count), self.fetched * sum(self.sizes[:count]) // max(1, sum(self.sizes)))
        return first, self._part(slice(count, None), self.fetched - first.fetched)

    def _part(self, part: slice, fetched: int) -> "Burst":
        tracks = self.tracks[part]
        mask = sum(1 << track.index for track in tracks)
        return Burst(*self[:3], tracks, mask, self.began[part], self.seconds[part], self.sizes[part], self.hit, fetched)
