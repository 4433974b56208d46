"""A manifest seen as tiles, qualities and segments.

A *track* is a Representation with known segment addresses. A `TiledPeriod` has its tiles, each tile's tracks from the
lowest quality up, and the other tracks (audio, a base track) that play beside them. A *segment index* counts the
tiles' segments across all Periods. Unlike `$Number$`, it is the same for every tile and in every live refresh.
"""

import hashlib
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiled_dash.geometry.layout import PROJECTIONS, Layout
from tiled_dash.geometry.sphere import Ints
from tiled_dash.presentation.model import MICRO_MODELS, TINY_TILES, Manifest, Period, Representation
from tiled_dash.presentation.segments import Address, SegmentBase, SegmentList, SegmentTemplate
from tiled_dash.tiling import MAX_TILES, TilePlacement, layout_of, place_tiles, tile_rectangles

INITIALIZATION = -1  # the segment index of an initialization segment
INDEXED = "index-addressed: the segments are listed in each file's own index, which an edge fetches first"
UNLISTED = "unlisted: the segments are in media playlists that have not been read"


@dataclass(frozen=True, eq=False)
class Track:
    index: int
    representation: Representation
    segments: SegmentTemplate | SegmentList
    period_start: float
    first_segment_index: int
    tile: int | None
    quality: int
    """Its position in its tile's ladder."""
    above_lowest_copy: bool = False
    """Whether there is a worse copy of the picture, on another grid and so outside the ladders."""

    @property
    def above_lowest_quality(self) -> bool:
        return self.quality > 0 or self.above_lowest_copy

    @cached_property
    def segment_indices(self) -> range:
        return range(self.first_segment_index, self.first_segment_index + self.segments.timeline.count)

    def address(self, segment_index: int) -> Address | None:
        if segment_index == INITIALIZATION:
            return self.representation.initialization
        return (
            self.segments.address(segment_index - self.first_segment_index)
            if segment_index in self.segment_indices
            else None
        )

    def start(self, segment_index: int) -> float:
        """Seconds from the start of the presentation."""
        return self.period_start + self.segments.timeline.start(segment_index - self.first_segment_index)

    def duration(self, segment_index: int) -> float:
        return self.segments.timeline.duration(segment_index - self.first_segment_index)

    def segment_index_at(self, seconds: float) -> int:
        return self.first_segment_index + self.segments.timeline.index_at(seconds - self.period_start)


@dataclass(frozen=True, eq=False)
class TiledPeriod:
    index: int
    manifest_period: Period
    layout: Layout
    tracks: tuple[Track, ...]
    ladders: tuple[tuple[Track, ...], ...]

    @property
    def start(self) -> float:
        return self.manifest_period.start

    @property
    def duration(self) -> float | None:
        return self.manifest_period.duration

    @property
    def timing_track(self) -> Track:
        """The track whose segments are counted. Without tiles, the lowest video track."""
        if self.ladders:
            return self.ladders[0][0]
        pictures = (track for track in self.tracks if not track.representation.is_zero_sized)
        return next((track for track in pictures if track.representation.content_type == "video"), self.tracks[0])

    @cached_property
    def key(self) -> str:
        """Names the Period across refreshes of a live manifest, when its position may change."""
        return f"{self.manifest_period.id}@{self.manifest_period.start:.3f}"

    @cached_property
    def qualities(self) -> int:
        return max(map(len, self.ladders), default=0)

    @cached_property
    def segment_duration(self) -> float:
        return self.timing_track.segments.timeline.usual_duration

    @cached_property
    def non_tile_tracks(self) -> tuple[Track, ...]:
        return tuple(track for track in self.tracks if track.tile is None)

    @cached_property
    def tile_tracks(self) -> int:
        """The tiles' tracks, as bits."""
        return sum(1 << track.index for track in self.tracks if track.tile is not None)

    @cached_property
    def sharp_tracks(self) -> int:
        """The tracks above the lowest quality, as bits."""
        return sum(1 << track.index for track in self.tracks if track.above_lowest_quality)

    @cached_property
    def base_tracks(self) -> tuple[Track, ...]:
        """The tracks without which no tile can be decoded. OMAF's zero-sized main set is none: it has no files."""
        tiles = [track.representation for ladder in self.ladders for track in ladder]
        needed = {name for tile in tiles for name in tile.dependency_ids}
        are_tile_tracks = any(tile.codecs.startswith("hvt") for tile in tiles)
        return tuple(
            track
            for track in self.non_tile_tracks
            if track.representation.id in needed or (are_tile_tracks and track.representation.is_zero_sized)
        )

    @cached_property
    def default_non_tile_tracks(self) -> tuple[Track, ...]:
        """What a player is expected to take before it has shown its own choice."""
        audio = [track for track in self.non_tile_tracks if track.representation.content_type == "audio"]
        main = [track for track in audio if track.representation.is_main]
        return (*self.base_tracks, *(main or audio)[:1])

    def extension_track(self, name: str) -> Track | None:
        return next(
            (track for track in self.non_tile_tracks if (own := track.representation.extension) and own.name == name),
            None,
        )

    @cached_property
    def super_resolution_tracks(self) -> tuple[Track, ...]:
        """The tiny tiles and the micro-models, from which a player can make the tiles that it does not fetch."""
        return tuple(filter(None, map(self.extension_track, (TINY_TILES, MICRO_MODELS))))

    @cached_property
    def track_table(self) -> Ints:
        """[tile, quality]: track indexes. A short ladder repeats its top."""
        return np.array(
            [[self.track(tile, q).index for q in range(self.qualities)] for tile in range(len(self.layout))]
        )

    @cached_property
    def initialization_owners(self) -> tuple[int | None, ...]:
        """For each track, the first track with the same initialization segment."""
        owners: dict[Address, int] = {}
        addresses = (track.representation.initialization for track in self.tracks)
        return tuple(owners.setdefault(address, index) if address else None for index, address in enumerate(addresses))

    @cached_property
    def query(self) -> str:
        """What the manifest itself puts after its segments' paths."""
        return self.tracks[0].segments.address(0).url.partition("?")[2]

    def time_of(self, segment_index: int) -> float:
        """When the segment starts; one of a neighbouring Period is reckoned from this one's edge."""
        own = min(
            max(segment_index, self.timing_track.segment_indices.start), self.timing_track.segment_indices.stop - 1
        )
        return max(0.0, self.timing_track.start(own) + (segment_index - own) * self.segment_duration)

    def track(self, tile: int, quality: int) -> Track:
        ladder = self.ladders[tile]
        return ladder[min(quality, len(ladder) - 1)]

    def segment_indices_beside(self, track: Track, segment_index: int) -> range:
        """The segments of a track that play during one of the tiles'. Audio is seldom cut at the same instants."""
        start = self.timing_track.start(segment_index)
        length = self.timing_track.duration(segment_index)
        slack = 0.05 * length
        return range(track.segment_index_at(start + slack), track.segment_index_at(start + length - slack) + 1)


class TiledVideo:
    def __init__(self, manifest: Manifest, earlier: "TiledVideo | None" = None) -> None:
        """An `earlier` version of a live manifest only saves work."""
        self.manifest = manifest
        known = {id(period.manifest_period.outline): period for period in earlier.periods} if earlier else {}
        periods, next_segment_index = [], 0
        for index, manifest_period in enumerate(manifest.periods):
            before = known.get(id(manifest_period.outline)) if manifest_period.outline else None
            period = _build_period(index, manifest_period, None if manifest.live else next_segment_index, before)
            periods.append(period)
            next_segment_index = period.timing_track.segment_indices.stop if period.ladders else next_segment_index
        self.periods: tuple[TiledPeriod, ...] = tuple(periods)
        self.playable_periods = tuple(period for period in periods if period.tracks)
        self.tiled_periods = tuple(period for period in periods if period.ladders)
        self._first_segment_indices = [period.timing_track.first_segment_index for period in self.tiled_periods]

    @property
    def segment_indices(self) -> range:
        return (
            range(self._first_segment_indices[0], self.tiled_periods[-1].timing_track.segment_indices.stop)
            if self.tiled_periods
            else range(0)
        )

    def period_at(self, segment_index: int) -> TiledPeriod | None:
        position = bisect_right(self._first_segment_indices, segment_index) - 1
        return (
            period
            if position >= 0 and segment_index in (period := self.tiled_periods[position]).timing_track.segment_indices
            else None
        )

    def is_available(self, track: Track, segment_index: int, now: float) -> bool:
        """Whether the segment exists or is to come, and has not been withdrawn by this Unix time."""
        if segment_index not in track.segment_indices or now > self.manifest.availability_end_time:
            return False
        depth = self.manifest.time_shift_buffer_depth
        if not self.manifest.live or depth is None:
            return True
        return now <= self.complete_at(track, segment_index) + depth + track.duration(segment_index)

    def complete_at(self, track: Track, segment_index: int) -> float:
        """The Unix time at which a live segment is whole, by the manifest."""
        return self.manifest.availability_start_time + track.start(segment_index) + track.duration(segment_index)

    @cached_property
    def fingerprint(self) -> str:
        """Changes when another video takes this one's place; not for new tokens, side files or a live refresh."""
        facts: list[object] = [self.manifest.live]
        if self.manifest.live:
            facts.append(self.manifest.availability_start_time)
        else:
            for period in self.periods:
                # The regions as they are stated, so that stored videos keep their names however tiles are read.
                regions = (track.representation.region for track in _in_manifest_order(period))
                stated = layout_of(tile_rectangles(period.manifest_period, filter(None, regions)).values())
                facts += [period.duration, stated.tiles]
                for track in period.tracks:
                    described = track.representation
                    facts += [described.bandwidth, described.codecs, described.width, len(track.segment_indices)]
                    facts.append(track.segments.address(0).url.partition("?")[0])
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]

    @cached_property
    def obstacle(self) -> str | None:
        """Why the manifest alone rules all prefetching out."""
        if self.tiled_periods:
            return None
        described = [each for period in self.manifest.periods for each in period.representations]
        unread = [each for each in described if isinstance(each.segments, SegmentBase)]
        if any(each.content_type == "video" or each.region or not self.playable_periods for each in unread):
            return INDEXED
        if self.manifest.playlist_urls and not self.playable_periods:
            return UNLISTED
        return None if self.playable_periods else "no segments: the manifest gives no series of segments"

    @cached_property
    def viewport_obstacle(self) -> str | None:
        """Why no viewport can be read from a player's requests. Its tracks can be followed all the same."""
        if self.tiled_periods:
            return None
        regions = {region for period in self.manifest.periods for region in period.regions if region.has_area}
        tiles = [each for period in self.manifest.periods for each in period.representations if each.region in regions]
        if any(each.playlist_url for period in self.manifest.periods for each in period.representations):
            return "untiled: HLS has only whole pictures"
        if not regions:
            return "untiled: no AdaptationSet has a spatial relationship (SRD) of non-zero size"
        if other := next((tile.projection for tile in tiles if tile.projection not in PROJECTIONS), None):
            return f"another projection: its tiles are of a {other} picture, neither equirectangular nor a cube map"
        if any(len(period.regions) > MAX_TILES for period in self.manifest.periods):
            return f"too many tiles: the limit is {MAX_TILES}"
        if any(isinstance(tile.segments, SegmentBase) for tile in tiles):
            return INDEXED
        return "no segments: the manifest gives no series of segments for its tiles"


def _in_manifest_order(period: TiledPeriod) -> list[Track]:
    return sorted(period.tracks, key=lambda track: track.representation.adaptation_set)


def _build_period(
    index: int, manifest_period: Period, first_segment_index: int | None, earlier: TiledPeriod | None
) -> TiledPeriod:
    """`first_segment_index` is None for live streams, whose segments are counted from the start of the broadcast.

    `earlier` is the same Period with other timelines.
    """
    playable = [
        (each, each.segments)
        for each in manifest_period.representations
        if isinstance(each.segments, SegmentTemplate | SegmentList) and each.segments.timeline.count
    ]
    playable.sort(key=lambda pair: (pair[0].bandwidth, pair[0].width))
    if earlier and len(earlier.tracks) == len(playable) == len(manifest_period.representations):
        layout = earlier.layout
        placements = [TilePlacement(track.tile, track.quality, track.above_lowest_copy) for track in earlier.tracks]
    else:
        layout, placements = place_tiles(manifest_period, [described for described, _ in playable])
    tracks: list[Track] = []
    for (described, segments), placement in zip(playable, placements, strict=True):
        timeline = segments.timeline
        if described.playlist_url:
            first = timeline.number(0)
        elif first_segment_index is None:
            first = max(0, round((manifest_period.start + timeline.start(0)) / timeline.usual_duration))
        else:
            first = first_segment_index
        tracks.append(Track(len(tracks), described, segments, manifest_period.start, first, *placement))
    ladders: list[list[Track]] = [[] for _ in layout.tiles]
    for track in sorted(tracks, key=lambda track: track.quality):
        if track.tile is not None:
            ladders[track.tile].append(track)
    return TiledPeriod(index, manifest_period, layout, tuple(tracks), tuple(map(tuple, ladders)))
