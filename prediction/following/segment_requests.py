"""What a viewer asked for of one segment, and the quality zones that this shows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

from prediction.views.bit_set import EMPTY, BitSet
from tiled_dash.video import TiledPeriod, Track


class Zones(NamedTuple):
    """A segment's tiles by quality. A quality is None where the requests do not show it."""

    background_quality: int | None
    ring_quality: int | None
    view_quality: int | None
    raised: BitSet = EMPTY
    """The tiles above the background: the view and its ring."""
    view: BitSet = EMPTY
    uniform: bool = False
    """All tiles are alike, which says nothing of the head. Players start so, and fall back to it on a thin link."""


@dataclass(slots=True, eq=False)
class SegmentRequests:
    """Each tile's first request, and any tiles postloaded afterwards."""

    period: TiledPeriod
    segment_index: int
    began: float
    latest: float
    """When the last of the first requests began."""
    qualities: dict[int, int] = field(default_factory=dict)
    """By tile."""
    postloaded: BitSet = EMPTY
    missed_tiles: BitSet = EMPTY
    missed: bool = False
    """Postloads aside."""
    missing_seconds: float = 0.0
    """The times of its misses, added up."""
    is_late: bool = False
    switch_reported: bool = False
    _zones: Zones | None = None

    @property
    def complete(self) -> bool:
        return len(self.qualities) == len(self.period.ladders)

    @property
    def has_one_quality(self) -> bool:
        return len(set(self.qualities.values())) == 1

    def add(self, tracks: Sequence[Track], times: Sequence[float]) -> None:
        self.qualities |= {track.tile: track.quality for track in tracks if track.tile is not None}
        self.began, self.latest = min(self.began, *times), max(self.latest, *times)
        self._zones = None

    def zones(self, skips_hidden: bool, usual: Zones | None) -> Zones:
        """`usual` is how an earlier, complete segment was divided. It stands in for what this one has yet to show."""
        skipped = skips_hidden and not self.complete
        if self._zones is None or (skipped and self._zones.background_quality is not None):
            self._zones = self._divide(skipped, usual)
        return self._zones

    def _divide(self, skipped: bool, usual: Zones | None) -> Zones:
        by_quality: dict[int, list[int]] = {}
        for tile, quality in self.qualities.items():
            by_quality.setdefault(quality, []).append(tile)
        levels = sorted(by_quality)
        partial = not self.complete and not skipped
        lowest_is_background = not skipped
        if partial and usual and len(levels) == 1:
            if usual.uniform and levels[0] == usual.background_quality:
                return Zones(None, None, None, uniform=True)
            lowest_is_background = levels[0] <= (usual.background_quality or 0)
        elif partial and usual and usual.ring_quality == levels[0]:
            lowest_is_background = False
        background = levels.pop(0) if lowest_is_background else None
        if not levels:
            return Zones(background, None, None) if partial else Zones(background, None, background, uniform=True)
        only_ring_so_far = partial and usual is not None and usual.ring_quality == levels[-1]
        view_quality = None if only_ring_so_far else levels.pop()
        ring_quality = max(levels, key=lambda quality: len(by_quality[quality]), default=None)
        view = EMPTY if view_quality is None else BitSet.of(by_quality[view_quality])
        raised = reduce(BitSet.union, (BitSet.of(by_quality[quality]) for quality in levels), view)
        return Zones(background, ring_quality, view_quality, raised, view)
