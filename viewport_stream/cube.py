"""What a manifest offers for the viewport stream."""

import math
from collections.abc import Iterator
from typing import NamedTuple, Self

from host_system.errors import ViewaheadError
from tiled_dash.presentation.model import CUBE_HALVES
from tiled_dash.video import TiledPeriod, TiledVideo, Track
from viewport_stream.blocks import BLOCKS
from viewport_stream.packing import SLOT_COLUMNS, SLOT_ROWS
from viewport_stream.tiling import TILINGS, Tiling


class CubeMap(NamedTuple):
    tiling: Tiling
    tiles: tuple[Track, ...]
    panorama: Track
    block: int
    """Pixels on a block's side."""
    frame_rate: float
    frames: int

    @classmethod
    def of(cls, video: TiledVideo) -> Self:
        period = video.tiled_periods[0] if len(video.tiled_periods) == 1 and not video.manifest.live else None
        listed = list(_cube_tiles(period)) if period else []
        if not period or not listed:
            raise ViewaheadError("the video has no cube map: prepare it with --layout cubemap")
        if any(version not in TILINGS for version, _, _ in listed):
            raise ViewaheadError(f"the cube map is of a later version than {max(TILINGS)}, which this release reads")
        tiling, first = TILINGS[listed[0][0]], listed[0][2].representation
        numbered = {number: track for _, number, track in listed}
        tiles = tuple(numbered[number] for number in map(str, range(tiling.count)) if number in numbered)
        block = first.width // tiling.columns
        sizes = [(tile.representation.width, tile.representation.height) for tile in tiles]
        expected = [(block * tiling.columns, block * tiling.rows)] * tiling.count
        if sizes != expected or block % 2 or not block or first.frame_rate < 1:
            shape = f"{tiling.count} tiles of {tiling.columns}×{tiling.rows} blocks"
            raise ViewaheadError(f"the cube map lacks a frame rate, or is not {shape}")
        end = min(period.time_of(video.segment_indices.stop), period.start + (period.duration or math.inf))
        return cls(tiling, tiles, period.timing_track, block, first.frame_rate, round(end * first.frame_rate))

    @property
    def pixels(self) -> int:
        return BLOCKS * self.block**2

    @property
    def packed_size(self) -> tuple[int, int]:
        return SLOT_COLUMNS * self.block, SLOT_ROWS * self.block

    def frames_of(self, segment_index: int) -> range:
        start = self.panorama.start(segment_index)
        end = start + self.panorama.duration(segment_index)
        return range(self.frames)[round(start * self.frame_rate) : round(end * self.frame_rate)]

    def segment_index_of(self, frame: int) -> int:
        return self.panorama.segment_index_at((frame + 0.5) / self.frame_rate)


def _cube_tiles(period: TiledPeriod) -> Iterator[tuple[str, str, Track]]:
    """The version and number of each of the cube's tiles. In version 1 a tile is a half, which has no other number."""
    for track in period.non_tile_tracks:
        if (extension := track.representation.extension) and extension.name in CUBE_HALVES:
            version, _, number = extension.value.partition(",")
            yield version, number or str(CUBE_HALVES.index(extension.name)), track
