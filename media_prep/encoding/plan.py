"""Everything that decides what the encoded files hold."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from host_system.errors import ViewaheadError
from media_prep.encoding.codecs import CODECS, Rung
from media_prep.encoding.digests import stable_bytes
from media_prep.source.projection import Area
from media_prep.source.video import Source

SMALLEST_TILE = 32  # pixels; x265's smallest block
MODELS = "models"  # the folder of micro-models
MOST_RENDITIONS = 900  # each is an open file of one FFmpeg process


class Rendition(NamedTuple):
    """One encoded stream: a Representation."""

    id: str
    filters: tuple[str, ...]
    """From the picture to this stream's frames. Renditions that start alike share that work."""
    size: tuple[int, int]
    rung: Rung
    quick_to_decode: bool = False


class Tile(NamedTuple):
    area: Area
    renditions: tuple[Rendition, ...]
    half_size: tuple[Rendition, ...] = ()
    """For a micro-model to rebuild."""


class Span(NamedTuple):
    """Segments that have one layout: a Period."""

    segments: range
    tiles: tuple[Tile, ...]
    tiny: Rendition | None = None
    """All tiny tiles as one picture. Apart, their headers would weigh about as much as their content."""
    halves: tuple[Rendition, ...] = ()
    """Of a cube map of version 1."""
    base: Rendition | None = None
    """Of tiles that are parts of one HEVC picture: the track that they all depend on."""
    quarter_faces: tuple[Rendition, ...] = ()
    """Of a cube map."""

    @property
    def cube_tiles(self) -> tuple[Rendition, ...]:
        return self.quarter_faces or self.halves

    @property
    def in_reading_order(self) -> list[Tile]:
        return sorted(self.tiles, key=lambda tile: (tile.area.y, tile.area.x))

    @property
    def renditions(self) -> list[Rendition]:
        of_tiles = (rendition for tile in self.tiles for rendition in (*tile.renditions, *tile.half_size))
        return [*of_tiles, *filter(None, (self.tiny, self.base)), *self.cube_tiles]


@dataclass(frozen=True)
class EncodingPlan:
    source: Source
    size: tuple[int, int]
    codec: str
    preset: str
    ladder: tuple[Rung, ...]
    segment_frames: int
    spans: tuple[Span, ...] = ()
    tiny_scale: int = 0
    """How many times smaller the tiny tiles are, if there are any."""

    @classmethod
    def for_source(
        cls,
        source: Source,
        *,
        size: tuple[int, int] | None = None,
        codec: str = "h264",
        preset: str = "fast",
        ladder: Sequence[Rung] | None = None,
        segment_duration: float = 1.0,
    ) -> "EncodingPlan":
        """It has no tiles yet."""
        rungs = tuple(ladder or (Rung(crf) for crf in CODECS[codec].ladder))
        if any((rung.crf or 0) > CODECS[codec].highest_crf for rung in rungs):
            raise ViewaheadError(f"rate factors for {codec} go up to {CODECS[codec].highest_crf}")
        width, height = size or (source.width, source.height)
        frames = max(1, round(segment_duration * source.frame_rate))
        return cls(source, (width // 2 * 2, height // 2 * 2), codec, preset, rungs, frames)

    @property
    def segments(self) -> int:
        return -(-self.source.frames // self.segment_frames)

    @property
    def segment_duration(self) -> float:
        return float(self.segment_frames / self.source.frame_rate)

    @property
    def timescale(self) -> int:
        rate = self.source.frame_rate
        return rate.numerator * (1000 if rate.denominator == 1 else 1)

    @property
    def filmed(self) -> Area:
        """The part of the picture that tiles are to cover."""
        return self.source.mapping.filmed(self.size)

    def ticks(self, segments: int) -> int:
        return int(segments * self.segment_frames * self.timescale / self.source.frame_rate)

    def frames_of(self, segments: range) -> range:
        return range(self.source.frames)[segments.start * self.segment_frames : segments.stop * self.segment_frames]

    def span(self, segments: range, areas: Sequence[Area], prefix: str = "") -> Span:
        if min(min(area.width, area.height) for area in areas) < SMALLEST_TILE:
            raise ViewaheadError(
                f"a {self.filmed.width}×{self.filmed.height} picture is too small for these tiles: "
                f"each needs {SMALLEST_TILE} pixels a side"
            )
        if len(areas) * len(self.ladder) > MOST_RENDITIONS:
            raise ViewaheadError(
                f"{len(areas)} tiles at {len(self.ladder)} qualities are over the limit of {MOST_RENDITIONS} streams"
            )
        tiles = []
        for number, area in enumerate(areas):
            ladder = enumerate(self.ladder)
            renditions = (
                Rendition(f"{prefix}t{number}-q{quality}", (area.crop,), area[2:], rung) for quality, rung in ladder
            )
            tiles.append(Tile(area, tuple(renditions)))
        return Span(segments, tuple(tiles))

    def tiled(self, areas: Sequence[Area]) -> "EncodingPlan":
        shown = [area for area in areas if self.source.mapping.shows(area, self.size)]
        return replace(self, spans=(self.span(range(self.segments), shown),))

    def with_grid(self, columns: int, rows: int) -> "EncodingPlan":
        x, y, *size = self.filmed
        areas = grid_areas((size[0], size[1]), columns, rows)
        return self.tiled([area._replace(x=x + area.x, y=y + area.y) for area in areas])

    def with_polar_caps(self, around: int) -> "EncodingPlan":
        return self.tiled(polar_areas(self.size, around, self.filmed))

    def digest(self) -> str:
        """Tells whether work on disk was done for this plan, wherever the source has been moved to since."""
        content, size = hashlib.sha256(), self.source.path.stat().st_size
        with self.source.path.open("rb") as file:
            for position in range(0, size, max(2**16, size // 256)):
                file.seek(position)
                content.update(file.read(2**16))
        source = replace(self.source, path=Path())
        if len(source.sound) == 1 and not source.sound[0].routing:  # `audio_channels` says it all
            source = replace(source, sound=())
        content.update(stable_bytes(size, replace(self, source=source)))
        return content.hexdigest()[:32]


def edges(length: int, parts: int) -> list[int]:
    """On even pixels, as 4:2:0 needs, so tiles differ a little where the length does not divide."""
    return [2 * round(length * part / parts / 2) for part in range(parts + 1)]


def grid_areas(size: tuple[int, int], columns: int, rows: int) -> list[Area]:
    return [
        Area(left, top, right - left, bottom - top)
        for top, bottom in pairwise(edges(size[1], rows))
        for left, right in pairwise(edges(size[0], columns))
    ]


def polar_areas(size: tuple[int, int], around: int, filmed: Area | None = None) -> list[Area]:
    """A cap beyond 60° of latitude at each pole, as far as it was filmed, and this many tiles around the equator."""
    x, y, width, height = filmed or Area(0, 0, *size)
    _, top, *_, bottom, _ = edges(size[1], 6)
    if height < size[1]:  # a sliver of a cap goes to the belt
        top = top if y + SMALLEST_TILE <= top <= y + height - SMALLEST_TILE else y
        bottom = bottom if top + SMALLEST_TILE <= bottom <= y + height - SMALLEST_TILE else y + height
    belt = [Area(x + left, top, right - left, bottom - top) for left, right in pairwise(edges(width, around))]
    areas = [Area(x, y, width, top - y), *belt, Area(x, bottom, width, y + height - bottom)]
    return [area for area in areas if area.height]
