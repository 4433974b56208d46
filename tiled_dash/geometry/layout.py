"""Tiles as rectangles of a picture of the sphere, and which of them a view or a box touches."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tiled_dash.geometry import cube_map
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import DEFAULT_FOV, MERIDIANS, Bools, FieldOfView, Floats
from tiled_dash.geometry.strips import Arcs, Strips

EQUIRECTANGULAR, CUBE_MAP = "equirectangular", "cube map"
PROJECTIONS: dict[str, Callable[[float, float, float, float], Floats]] = {
    EQUIRECTANGULAR: lambda *rectangle: np.array([rectangle], dtype=float),
    CUBE_MAP: cube_map.strips_of,
}
"""For each that can be read: where a rectangle of its picture lies on the sphere, as strips."""

_ADJACENT = 1.5  # degrees: tiles that meet at a corner may be parted by a step of a curved edge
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
    projection: str = EQUIRECTANGULAR

    @classmethod
    def grid(cls, columns: int, rows: int, projection: str = EQUIRECTANGULAR) -> "Layout":
        cells = ((column, row) for row in range(rows) for column in range(columns))
        tiles = (Rectangle(column / columns, row / rows, 1 / columns, 1 / rows) for column, row in cells)
        return cls(tuple(tiles), projection)

    def __len__(self) -> int:
        return len(self.tiles)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash(self.tiles)

    @cached_property
    def _strips(self) -> Strips:
        return _strips_of(self)

    @property
    def boxes(self) -> Floats:
        """Rows: the centre yaw, centre pitch, width and height of the box around each tile, in degrees."""
        return self._strips.boxes

    @cached_property
    def outlines(self) -> list[list[tuple[float, float]]]:
        """Each tile as a polygon, in shares of an equirectangular picture. One across the seam reaches past a side."""
        return self._strips.outlines()

    @cached_property
    def grid_shape(self) -> tuple[int, int] | None:
        """(columns, rows) if the tiles form a full grid of yaw and pitch in reading order. Cells may differ in size."""
        if self.projection != EQUIRECTANGULAR:
            return None
        lefts = sorted({tile.x for tile in self.tiles})
        tops = sorted({tile.y for tile in self.tiles})
        if len(lefts) * len(tops) != len(self):
            return None
        in_order = [(tile.x, tile.y) for tile in self.tiles] == [(x, y) for y in tops for x in lefts]
        return (len(lefts), len(tops)) if in_order else None

    def visible(self, yaw: ArrayLike, pitch: ArrayLike, fov: FieldOfView = DEFAULT_FOV) -> Bools:
        """[..., tile]: whether any part of the tile is in a view that faces this way. Exact to half a degree."""
        row = np.rint(np.minimum(np.maximum(pitch, -90), 90)).astype(int) + 90
        meridian = np.rint((np.asarray(yaw, dtype=float) + 180) * MERIDIANS / 360).astype(int) % MERIDIANS
        packed = _seen_from(self._strips, fov)[row, meridian]
        return np.unpackbits(packed, axis=-1, count=len(self), bitorder="little").view(bool)

    def arcs(self, fov: FieldOfView) -> Arcs:
        """At each pitch, the yaws from which each tile is in view."""
        return self._strips.arcs(fov)

    def wanted(self, yaw: ArrayLike, pitch: ArrayLike, fov: FieldOfView, margin: bool) -> Bools:
        """The visible tiles and, for a player that keeps a margin, their neighbours."""
        seen = self.visible(yaw, pitch, fov)
        return seen @ self.neighbours if margin else seen

    def overlapping(self, yaw: ArrayLike, pitch: ArrayLike, width: ArrayLike, height: ArrayLike) -> Bools:
        """[..., tile]: whether the tile overlaps a box with this centre and size. Boxes wrap at the seam."""
        return self._strips.overlapping(yaw, pitch, width, height)

    def shares_of_view(self, camera: Camera, turns: ArrayLike = (0.0,)) -> Floats:
        """[turn, tile]: the share of the camera's picture that each tile fills, with each turn added to its yaw."""
        yaw, pitch = camera.pixel_angles(_VIEW_POINTS)
        covering = self.overlapping(np.asarray(turns)[:, None] + yaw.ravel(), pitch.ravel(), 1e-3, 1e-3).sum(axis=1)
        parts: Floats = covering / np.maximum(1, covering.sum(axis=1, keepdims=True))
        return parts

    def distance(self, yaw: ArrayLike, pitch: ArrayLike) -> Floats:
        """[..., tile]: the angle from a direction to the tile's nearest point."""
        return self._strips.distance(yaw, pitch)

    @cached_property
    def neighbours(self) -> Bools:
        """[tile, tile]: whether the two share an edge or a corner, or are the same."""
        return self._strips.within(_ADJACENT)


@lru_cache(maxsize=256)
def shares(source: Layout, target: Layout) -> Floats:
    """[source tile, target tile]: the share of the target tile that the source tile covers."""
    return target._strips.covered_by(source._strips)


@lru_cache(maxsize=64)  # each reading of a manifest makes an equal layout
def _strips_of(layout: Layout) -> Strips:
    return Strips([PROJECTIONS[layout.projection](*tile) for tile in layout.tiles])


_seen_from = lru_cache(maxsize=16)(Strips.seen_from)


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
