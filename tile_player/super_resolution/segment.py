"""What a viewer has of one segment, and since when."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from super_resolution.enlarging import Area, MicroModel, scaled
from super_resolution.manifest_tracks import HALF_SCALE, SegmentMeasures, SuperResolutionTracks
from tiled_dash.geometry.sphere import Floats, Ints, Pixels
from tiled_dash.pictures import decoded_luma
from tiled_dash.video import TiledPeriod

SOURCES = ("missing", "scaled", "generated", "downloaded")


@dataclass
class Download:
    arrived: float
    quality: int
    initialization: bytes
    content: bytes

    @cached_property
    def frames(self) -> Pixels:
        return decoded_luma(self.initialization, self.content)


class SmallTile(NamedTuple):
    """A half-size tile, or a tile's part of the tiny picture."""

    download: Download
    area: Area
    """Within the download's picture, once that is enlarged."""
    scale: int
    scaled_level: float
    rebuilt_level: float


class Generation(NamedTuple):
    finished: float
    level: float
    first_frame: int
    frames: Pixels


@dataclass
class SharedModel:
    """One for all the segments that it serves."""

    is_asked_for: bool = False
    loaded: MicroModel | None = None
    """None again if it proves to be broken."""


@dataclass(eq=False)
class Segment:
    """Times are those of the event loop."""

    period: TiledPeriod
    segment_index: int
    small_tracks: SuperResolutionTracks | None
    measures: SegmentMeasures | None
    model: SharedModel = field(default_factory=SharedModel)
    downloads: dict[int, Download] = field(default_factory=dict)
    halves: dict[int, Download] = field(default_factory=dict)
    tiny: Download | None = None
    awaited: set[int] = field(default_factory=set)
    """Tiles that are on their way."""
    generations: dict[int, Generation] = field(default_factory=dict)

    @cached_property
    def start(self) -> float:
        return self.period.time_of(self.segment_index)

    @cached_property
    def length(self) -> float:
        period = self.period
        return min(
            self.period.timing_track.duration(self.segment_index),
            period.start + (period.duration or np.inf) - self.start,
        )

    @cached_property
    def frames(self) -> int:
        return max(1, round(self.length * self.period.timing_track.representation.frame_rate))

    @cached_property
    def tile_pixels(self) -> Ints:
        """In one frame of each tile."""
        return np.array([width * height for _, _, width, height in map(self.area, range(len(self.period.layout)))])

    def area(self, tile: int) -> Area:
        region = self.period.ladders[tile][0].representation.region
        assert region
        return region.x, region.y, region.width, region.height

    def small_tile(self, tile: int, when: float = np.inf) -> SmallTile | None:
        """What the tile could be enlarged from by then."""
        if not (self.small_tracks and (measures := self.measures)):
            return None
        if (half := self.halves.get(tile)) and half.arrived <= when:
            levels = measures.half_scaled[tile, half.quality], measures.half_rebuilt[tile, half.quality]
            return SmallTile(half, (0, 0, *self.area(tile)[2:]), HALF_SCALE, *levels)
        if self.tiny and self.tiny.arrived <= when:
            return SmallTile(
                self.tiny, self.area(tile), self.small_tracks.scale, measures.scaled[tile], measures.rebuilt[tile]
            )
        return None

    def shown(self, tile: int, when: float) -> tuple[str, float]:
        """The source of the best picture that was ready by then, and its level."""
        ready = [("missing", 0.0)]
        if small := self.small_tile(tile, when):
            ready.append(("scaled", small.scaled_level))
        if tile in self.generations and self.generations[tile].finished <= when:
            ready.append(("generated", self.generations[tile].level))
        if tile in self.downloads and self.downloads[tile].arrived <= when:
            ready.append(("downloaded", self.downloads[tile].quality + 1))
        return max(ready, key=lambda each: each[1])

    def gains_from_generating(self) -> Floats:
        """Levels, for each tile. 0 for one that is done, or on its way and no worse."""
        gains = np.zeros(len(self.period.layout))
        for tile in range(len(gains)):
            if (small := self.small_tile(tile)) and small.rebuilt_level > small.scaled_level:
                have = max(self.shown(tile, np.inf)[1], tile in self.awaited)
                gains[tile] = max(0, small.rebuilt_level - have)
        return gains

    def pixels(self, tile: int, when: float, frame: int) -> Pixels:
        """The tile's luma. A missing tile is grey."""
        source, _ = self.shown(tile, when)
        if source == "downloaded":
            download = self.downloads[tile]
            return decoded_luma(download.initialization, download.content, most=frame + 1)[-1, ...]
        if source == "generated":
            *_, first, made = self.generations[tile]
            return made[min(max(0, frame - first), len(made) - 1), ...]
        if source == "scaled" and (small := self.small_tile(tile, when)):
            return scaled(small.download.frames.take([frame], axis=0, mode="clip"), small.area, small.scale).squeeze(0)
        _, _, width, height = self.area(tile)
        return np.full((height, width), 128, np.uint8)
