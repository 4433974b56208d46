"""A manifest seen as tiles, qualities and steps.

A *track* is a Representation with known segment addresses. A *stage* is a Period: its tiles, each tile's tracks
from the lowest quality up, and the *companions* (audio, a base track) that play beside them. A *step* numbers a
segment across all Periods, and stays the same when a live manifest is refreshed.
"""

import hashlib
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiled_dash.geometry.layout import Layout, Rectangle
from tiled_dash.geometry.sphere import Ints
from tiled_dash.mpd import Manifest, Period, Region, Representation, read_manifest
from tiled_dash.mpd.index import indexed, with_indexes
from tiled_dash.mpd.model import MICRO_MODELS, TINY_TILES
from tiled_dash.mpd.segments import Address, SegmentBase, SegmentList, SegmentTemplate

INITIALIZATION = -1  # the step of an initialization segment
MAX_TILES = 1024
INDEXED = "index-addressed: the segments are listed in each file's own index, which an edge fetches first"


@dataclass(frozen=True, eq=False)
class Track:
    index: int
    representation: Representation
    segments: SegmentTemplate | SegmentList
    period_start: float
    first_step: int
    tile: int | None
    quality: int

    @cached_property
    def steps(self) -> range:
        return range(self.first_step, self.first_step + self.segments.timeline.count)

    def address(self, step: int) -> Address | None:
        if step == INITIALIZATION:
            return self.representation.initialization
        return self.segments.address(step - self.first_step) if step in self.steps else None

    def start(self, step: int) -> float:
        """Seconds from the start of the presentation."""
        return self.period_start + self.segments.timeline.start(step - self.first_step)

    def duration(self, step: int) -> float:
        return self.segments.timeline.duration(step - self.first_step)

    def step_at(self, seconds: float) -> int:
        return self.first_step + self.segments.timeline.index_at(seconds - self.period_start)


@dataclass(frozen=True, eq=False)
class Stage:
    index: int
    period: Period
    layout: Layout
    tracks: tuple[Track, ...]
    ladders: tuple[tuple[Track, ...], ...]

    @property
    def clock(self) -> Track:
        """The track whose segments set the stage's steps. Without tiles, the lowest video track."""
        if self.ladders:
            return self.ladders[0][0]
        return next((track for track in self.tracks if track.representation.content_type == "video"), self.tracks[0])

    @cached_property
    def key(self) -> str:
        """Names the Period across refreshes of a live manifest, when its position may change."""
        return f"{self.period.id}@{self.period.start:.3f}"

    @cached_property
    def qualities(self) -> int:
        return max(map(len, self.ladders), default=0)

    @cached_property
    def segment_duration(self) -> float:
        return self.clock.segments.timeline.usual_duration

    @cached_property
    def companions(self) -> tuple[Track, ...]:
        return tuple(track for track in self.tracks if track.tile is None)

    @cached_property
    def base_tracks(self) -> tuple[Track, ...]:
        """The companions without which no tile can be decoded."""
        needed = {name for ladder in self.ladders for track in ladder for name in track.representation.dependency_ids}
        return tuple(
            track
            for track in self.companions
            if track.representation.id in needed
            or (track.representation.region and not track.representation.region.has_area)
        )

    @cached_property
    def usual_companions(self) -> tuple[Track, ...]:
        """What a player is expected to take before it has shown its own choice."""
        audio = [track for track in self.companions if track.representation.content_type == "audio"]
        return (*self.base_tracks, *audio[:1])

    def part(self, name: str) -> Track | None:
        return next(
            (track for track in self.companions if (own := track.representation.part) and own.name == name), None
        )

    @cached_property
    def rebuilding_tracks(self) -> tuple[Track, ...]:
        """The tiny tiles and the micro-models, from which a player can make the tiles that it does not fetch."""
        return tuple(filter(None, map(self.part, (TINY_TILES, MICRO_MODELS))))

    @cached_property
    def track_table(self) -> Ints:
        """[tile, quality]: track indexes. A short ladder repeats its top."""
        return np.array(
            [[self.track(tile, q).index for q in range(self.qualities)] for tile in range(len(self.layout))]
        )

    @cached_property
    def initializers(self) -> tuple[int | None, ...]:
        """For each track, the first track with the same initialization segment."""
        owners: dict[Address, int] = {}
        addresses = (track.representation.initialization for track in self.tracks)
        return tuple(owners.setdefault(address, index) if address else None for index, address in enumerate(addresses))

    @cached_property
    def query(self) -> str:
        """What the manifest itself puts after its segments' paths."""
        return self.tracks[0].segments.address(0).url.partition("?")[2]

    def time_of(self, step: int) -> float:
        """When the step starts; a step of a neighbouring Period is reckoned from this one's edge."""
        own = min(max(step, self.clock.steps.start), self.clock.steps.stop - 1)
        return max(0.0, self.clock.start(own) + (step - own) * self.segment_duration)

    def track(self, tile: int, quality: int) -> Track:
        ladder = self.ladders[tile]
        return ladder[min(quality, len(ladder) - 1)]

    def steps_beside(self, companion: Track, step: int) -> range:
        """The companion's segments that play during the tiles' step. Audio is seldom cut at the same instants."""
        start, length = self.clock.start(step), self.clock.duration(step)
        slack = 0.05 * length
        return range(companion.step_at(start + slack), companion.step_at(start + length - slack) + 1)


class TiledVideo:
    def __init__(self, manifest: Manifest) -> None:
        self.manifest = manifest
        stages, next_step = [], 0
        for index, period in enumerate(manifest.periods):
            stages.append(stage := _build_stage(index, period, None if manifest.live else next_step))
            next_step = stage.clock.steps.stop if stage.ladders else next_step
        self.stages = tuple(stages)
        self.playable_stages = tuple(stage for stage in stages if stage.tracks)
        self.tiled_stages = tuple(stage for stage in stages if stage.ladders)
        self._first_steps = [stage.clock.first_step for stage in self.tiled_stages]

    @property
    def steps(self) -> range:
        return range(self._first_steps[0], self.tiled_stages[-1].clock.steps.stop) if self.tiled_stages else range(0)

    def stage_at(self, step: int) -> Stage | None:
        position = bisect_right(self._first_steps, step) - 1
        return stage if position >= 0 and step in (stage := self.tiled_stages[position]).clock.steps else None

    def available(self, track: Track, step: int, now: float) -> bool:
        """Whether the origin has the segment at this Unix time."""
        if step not in track.steps or now > self.manifest.availability_end_time:
            return False
        if not self.manifest.live:
            return True
        depth = self.manifest.time_shift_buffer_depth
        expired = depth is not None and now > self._complete_at(track, step) + depth + track.duration(step)
        return now >= self.available_from(track, step) and not expired

    def available_from(self, track: Track, step: int) -> float:
        """The Unix time at which a live segment appears."""
        return self._complete_at(track, step) - track.representation.availability_time_offset

    def _complete_at(self, track: Track, step: int) -> float:
        return self.manifest.availability_start_time + track.start(step) + track.duration(step)

    @cached_property
    def fingerprint(self) -> str:
        """Changes when another video takes this one's place; not for new tokens, side files or a live refresh."""
        facts: list[object] = [self.manifest.live]
        if self.manifest.live:
            facts.append(self.manifest.availability_start_time)
        else:
            for stage in self.stages:
                facts += [stage.period.duration, stage.layout.tiles]
                for track in stage.tracks:
                    described = track.representation
                    facts += [described.bandwidth, described.codecs, described.width, len(track.steps)]
                    facts.append(track.segments.address(0).url.partition("?")[0])
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]

    @cached_property
    def obstacle(self) -> str | None:
        """Why the manifest alone rules all prefetching out."""
        if self.tiled_stages:
            return None
        described = [each for period in self.manifest.periods for each in period.representations]
        unread = [each for each in described if isinstance(each.segments, SegmentBase)]
        if any(each.content_type == "video" or each.region or not self.playable_stages for each in unread):
            return INDEXED
        return None if self.playable_stages else "no segments: the manifest gives no series of segments"

    @cached_property
    def viewport_obstacle(self) -> str | None:
        """Why no viewport can be read from a player's requests. Its tracks can be followed all the same."""
        if self.tiled_stages:
            return None
        regions = {region for period in self.manifest.periods for region in period.regions if region.has_area}
        tiles = [each for period in self.manifest.periods for each in period.representations if each.region in regions]
        if not regions:
            return "untiled: no AdaptationSet has a spatial relationship (SRD) of non-zero size"
        if any(len(period.regions) > MAX_TILES for period in self.manifest.periods):
            return f"too many tiles: the limit is {MAX_TILES}"
        if any(isinstance(tile.segments, SegmentBase) for tile in tiles):
            return INDEXED
        return "no segments: the manifest gives no series of segments for its tiles"


def read_video(content: bytes, url: str, indexes: Sequence[bytes] = ()) -> TiledVideo:
    """`indexes` holds the index of each file that `indexed` lists."""
    manifest = read_manifest(content, url)
    return TiledVideo(
        with_indexes(manifest, dict(zip(indexed(manifest), indexes, strict=False)).get) if indexes else manifest
    )


def _build_stage(index: int, period: Period, first_step: int | None) -> Stage:
    """`first_step` is None for live streams, whose steps are counted from the start of the broadcast."""
    playable = [
        (each, each.segments)
        for each in period.representations
        if isinstance(each.segments, SegmentTemplate | SegmentList) and each.segments.timeline.count
    ]
    rectangles = _tile_rectangles(period, [each.region for each, _ in playable if each.region])
    layout = Layout(tuple(sorted(set(rectangles.values()), key=lambda tile: (tile.y, tile.x, tile.width, tile.height))))
    tile_at = {rectangle: tile for tile, rectangle in enumerate(layout.tiles)}
    ladders: list[list[Track]] = [[] for _ in layout.tiles]
    tracks: list[Track] = []
    for described, segments in sorted(playable, key=lambda pair: (pair[0].bandwidth, pair[0].width)):
        tile = tile_at[rectangles[described.region]] if described.region in rectangles and described.region else None
        timeline = segments.timeline
        first = (
            max(0, round((period.start + timeline.start(0)) / timeline.usual_duration))
            if first_step is None
            else first_step
        )
        tracks.append(
            Track(
                len(tracks), described, segments, period.start, first, tile, 0 if tile is None else len(ladders[tile])
            )
        )
        if tile is not None:
            ladders[tile].append(tracks[-1])
    return Stage(index, period, layout, tuple(tracks), tuple(map(tuple, ladders)))


def _tile_rectangles(period: Period, regions: list[Region]) -> dict[Region, Rectangle]:
    """The tiles of the source that has most. A whole picture beside them is a background, not a tile."""
    by_source: dict[int, set[Region]] = {}
    for region in regions:
        if region.has_area:
            by_source.setdefault(region.source_id, set()).add(region)
    if not by_source:
        return {}
    source, tiles = max(by_source.items(), key=lambda item: len(item[1]))
    related = [region for region in period.regions if region.source_id == source]
    stated = next((region for region in related if region.total_width and region.total_height), None)
    usual_width = stated.total_width if stated else max(region.x + region.width for region in related)
    usual_height = stated.total_height if stated else max(region.y + region.height for region in related)
    rectangles = {}
    for region in tiles:
        width, height = region.total_width or usual_width, region.total_height or usual_height
        if region.x < width and region.y < height:
            across, down = min(region.width, width - region.x), min(region.height, height - region.y)
            rectangles[region] = Rectangle(region.x / width, region.y / height, across / width, down / height)
    parts = {region: tile for region, tile in rectangles.items() if tile != (0, 0, 1, 1)}
    return (parts or rectangles) if len(set(parts.values())) <= MAX_TILES else {}
