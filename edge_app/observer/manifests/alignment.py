"""Placing a new version's Periods among the segments that the video's other versions have."""

import hashlib
from collections.abc import Iterable
from itertools import islice

from edge_app.observer.manifests.version import ManifestVersion
from prediction.following.placements import PeriodPlacement, PeriodPlacements
from tiled_dash.series import series_of
from tiled_dash.video import INITIALIZATION, TiledPeriod

_MOST_COMPARED = 4


def align(new: ManifestVersion, known: Iterable[ManifestVersion], placements: PeriodPlacements) -> None:
    """So that viewers of any version share the cache index and the crowd, wherever they share segments."""
    others = list(islice(known, _MOST_COMPARED))
    for period in new.periods:
        key = hashlib.sha256(repr([period.key, *map(series_of, period.tracks)]).encode()).hexdigest()[:16]
        # What only some viewers get, such as an advert, has no place in a crowd that is indexed by the main version.
        placement = PeriodPlacement(key, 0, in_crowd=new.live or not others)
        for other in others:
            if (match := _match(period, new, other)) is not None:
                twin, shift = match
                theirs = placements.of(twin)
                same_tracks = list(map(series_of, twin.tracks)) == list(map(series_of, period.tracks))
                in_crowd = theirs.in_crowd and twin.layout == period.layout
                placement = PeriodPlacement(theirs.key if same_tracks else key, theirs.shift + shift, in_crowd)
                break
        placements.place(period, placement)


def _match(period: TiledPeriod, own: ManifestVersion, other: ManifestVersion) -> tuple[TiledPeriod, int] | None:
    """The other version's Period with a segment of this one, and what turns a segment here into one there."""
    if found := _find(period, other):
        return found
    for twin in other.periods:
        if (found := _find(twin, own)) and found[0] is period:
            return twin, -found[1]
    return None


def _find(period: TiledPeriod, version: ManifestVersion) -> tuple[TiledPeriod, int] | None:
    segment_index = period.timing_track.first_segment_index
    address = period.timing_track.address(segment_index)
    located = version.locate(*address) if address else None
    return (
        (located.period, located.segment_index - segment_index)
        if located and located.segment_index != INITIALIZATION
        else None
    )
