"""Tiles as rectangles of an equirectangular picture, and which of them a view or a box touches."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import (
    DEFAULT_FOV,
    MERIDIANS,
    Bools,
    FieldOfView,
    Floats,
    Ints,
    latitudes_in_view,
    to_vector,
    wrap_yaw,
)

_TOUCHING = 1e-6  # degrees: rectangles that only share an edge do not overlap
_VIEW_POINTS = (12, 10)


class Rectangle(NamedTuple):
    """Shares of the picture, from its top left corner."""

    x: float
    y: float
    width: float
    height: float


@dataclass(frozen=True)
class Layout:
    tiles: tuple[Rectangle, ...]

    @classmethod
    def grid(cls, columns: int, rows: int) -> "Layout":
        cells = ((column, row) for row in range(rows) for column in range(columns))
        return cls(tuple(Rectangle(column / columns, row / rows, 1 / columns, 1 / rows) for column, row in cells))

    def __len__(self) -> int:
        return len(self.tiles)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash(self.tiles)

    @cached_property
    def boxes(self) -> Floats:
        """Rows: each tile's centre yaw, centre pitch, width and height, in degrees."""
        x, y, width, height = np.array(self.tiles, dtype=float).reshape(-1, 4).T
        return np.stack([(x + width / 2) * 360 - 180, 90 - (y + height / 2) * 180, width * 360, height * 180])

    @cached_property
    def bands(self) -> tuple[list[tuple[float, float]], Ints]:
        """The distinct (bottom, top) spans of latitude, and which one each tile has."""
        _, pitch, _, height = self.boxes
        edges = np.round(np.stack([pitch - height / 2, pitch + height / 2], axis=1), 6)
        spans, band_of_tile = np.unique(edges, axis=0, return_inverse=True)
        return [(float(bottom), float(top)) for bottom, top in spans], band_of_tile.reshape(-1)

    @cached_property
    def grid_shape(self) -> tuple[int, int] | None:
        """(columns, rows) if the tiles form a full grid in reading order. Cells may differ in size."""
        lefts = sorted({tile.x for tile in self.tiles})
        tops = sorted({tile.y for tile in self.tiles})
        if len(lefts) * len(tops) != len(self):
            return None
        in_order = [(tile.x, tile.y) for tile in self.tiles] == [(x, y) for y in tops for x in lefts]
        return (len(lefts), len(tops)) if in_order else None

    def visible(self, yaw: ArrayLike, pitch: ArrayLike, fov: FieldOfView = DEFAULT_FOV) -> Bools:
        """[..., tile]: whether any part of the tile is in a view that faces this way. Exact to half a degree."""
        centre, _, width, _ = self.boxes
        left = (centre - width / 2 + 180 - np.asarray(yaw, dtype=float)[..., None]) % 360
        row = np.rint(np.minimum(np.maximum(pitch, -90), 90)).astype(int)[..., None] + 90
        counts = _meridians_seen_before(self, fov)
        meridians_per_degree = MERIDIANS / 360
        row_start = (self.bands[1] * counts.shape[1] + row) * counts.shape[2]
        first = row_start + np.rint(left * meridians_per_degree).astype(int)
        end = first + np.maximum(1, np.rint(width * meridians_per_degree).astype(int))
        seen: Bools = counts.take(end) > counts.take(first)
        return seen

    def wanted(self, yaw: ArrayLike, pitch: ArrayLike, fov: FieldOfView, margin: bool) -> Bools:
        """The visible tiles and, for a player that keeps a margin, their neighbours."""
        seen = self.visible(yaw, pitch, fov)
        return seen @ self.neighbours if margin else seen

    def overlapping(self, yaw: ArrayLike, pitch: ArrayLike, width: ArrayLike, height: ArrayLike) -> Bools:
        """[..., tile]: whether the tile overlaps a box with this centre and size. Boxes wrap at the seam."""
        yaw, pitch, width, height = (np.asarray(side, dtype=float)[..., None] for side in (yaw, pitch, width, height))
        tile_yaw, tile_pitch, tile_width, tile_height = self.boxes
        across = np.abs(wrap_yaw(tile_yaw - yaw)) < (tile_width + width) / 2 - _TOUCHING
        upward = np.abs(tile_pitch - pitch) < (tile_height + height) / 2 - _TOUCHING
        overlap: Bools = across & upward
        return overlap

    def shares_of_view(self, camera: Camera, turns: ArrayLike = (0.0,)) -> Floats:
        """[turn, tile]: the share of the camera's picture that each tile fills, with each turn added to its yaw."""
        yaw, pitch = camera.pixel_angles(_VIEW_POINTS)
        covering = self.overlapping(np.asarray(turns)[:, None] + yaw.ravel(), pitch.ravel(), 1e-3, 1e-3).sum(axis=1)
        parts: Floats = covering / np.maximum(1, covering.sum(axis=1, keepdims=True))
        return parts

    def distance(self, yaw: ArrayLike, pitch: ArrayLike) -> Floats:
        """[..., tile]: the angle from a direction to the tile's nearest point."""
        tile_yaw, tile_pitch, width, height = self.boxes
        gap = np.maximum(0, np.abs(wrap_yaw(tile_yaw - np.asarray(yaw)[..., None])) - width / 2)
        _, up, forward = np.moveaxis(to_vector(gap, np.asarray(pitch)[..., None]), -1, 0)
        bottom, top = np.radians([tile_pitch - height / 2, tile_pitch + height / 2])
        latitudes = (bottom, top, np.clip(np.arctan2(up, forward), bottom, top))
        nearest = np.max([up * np.sin(each) + forward * np.cos(each) for each in latitudes], axis=0)
        angle: Floats = np.degrees(np.arccos(np.clip(nearest, -1, 1)))
        return angle

    @cached_property
    def neighbours(self) -> Bools:
        """[tile, tile]: whether the two share an edge or a corner, or are the same."""
        yaw, pitch, width, height = self.boxes
        return self.overlapping(yaw, pitch, width + 0.01, height + 0.01)


@lru_cache(maxsize=256)
def shares(source: Layout, target: Layout) -> Floats:
    """[source tile, target tile]: the share of the target tile that the source tile covers."""
    near, far = np.array(source.tiles)[:, None], np.array(target.tiles)[None]
    start = np.maximum(near[..., :2], far[..., :2])
    end = np.minimum(near[..., :2] + near[..., 2:], far[..., :2] + far[..., 2:])
    covered: Floats = np.prod(np.clip(end - start, 0, None) / far[..., 2:], axis=-1)
    return covered


@lru_cache(maxsize=16)
def _meridians_seen_before(layout: Layout, fov: FieldOfView) -> Ints:
    """[band, pitch + 90, meridian]: how many of those before it a view at yaw 0 sees within the band."""
    (lowest, highest), spans = latitudes_in_view(fov), layout.bands[0]
    counts = np.zeros((len(spans), len(lowest), 2 * MERIDIANS + 1), np.int16)
    for band, (bottom, top) in enumerate(spans):
        # Twice round the sphere, so that a tile across the seam is still one interval.
        seen = np.tile(np.maximum(lowest, bottom) + _TOUCHING < np.minimum(highest, top), 2)
        np.cumsum(seen, axis=1, out=counts[band, :, 1:])
    return counts


def pack_tiles(chosen: Bools) -> int:
    """A set of tiles as the bits of an integer, tile 0 lowest."""
    return int.from_bytes(np.packbits(chosen, bitorder="little").tobytes(), "little")


def unpack_tiles(masks: Iterable[int], count: int) -> Bools:
    """[mask, tile]: the inverse of `pack_tiles`, for many sets at once."""
    size = count // 8 + 1
    packed = np.frombuffer(b"".join([mask.to_bytes(size, "little") for mask in masks]), dtype=np.uint8)
    return np.unpackbits(packed.reshape(-1, size), axis=1, count=count, bitorder="little").view(bool)


def tiles_in(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest
