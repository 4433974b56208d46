"""Tiles of any shape, as strips between two meridians and two parallels, and the views that see them.

A tile of an equirectangular picture is one strip. A tile with curved edges is many thin ones.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tiled_dash.geometry.sphere import (
    MERIDIANS,
    Bools,
    FieldOfView,
    Floats,
    latitudes_in_view,
    to_vector,
    wrap_yaw,
)

_TOUCHING = 1e-6  # degrees: boxes that only share an edge do not overlap
_PITCHES = 181  # each whole degree

_Band: TypeAlias = tuple[float, float]
"""The bottom and the top of a span of latitude."""


class Arcs(NamedTuple):
    """Each is [pitch + 90, tile]: the yaws from which a view sees the tile. Gaps between them are filled in."""

    centre: Floats
    reach: Floats
    """To either side of the centre."""
    exists: Bools
    """Where no yaw will do, the others are the tile's own centre and half its width."""


class Strips:
    def __init__(self, by_tile: Sequence[Floats]) -> None:
        """Each is [strip, 4]: left, top, width and height, in shares of an equirectangular picture."""
        counts = [len(own) for own in by_tile]
        self._by_tile = by_tile
        self._rectangles = np.concatenate([np.empty((0, 4)), *by_tile])
        self._boxes = _in_degrees(self._rectangles)
        self._tile_of = np.repeat(np.arange(len(counts)), counts)
        self._firsts = np.cumsum([0, *counts])[:-1]

    @cached_property
    def boxes(self) -> Floats:
        """Rows: the centre yaw, centre pitch, width and height of the box around each tile."""
        starts, sizes = self._rectangles[:, :2], self._rectangles[:, 2:]
        corner = np.minimum.reduceat(starts, self._firsts)
        size = np.maximum.reduceat(starts - corner[self._tile_of] + sizes, self._firsts)
        return _in_degrees(np.hstack([corner, size]))

    def overlapping(self, yaw: ArrayLike, pitch: ArrayLike, width: ArrayLike, height: ArrayLike) -> Bools:
        """[..., tile]: whether the tile overlaps a box with this centre and size. Boxes wrap at the seam."""
        yaw, pitch, width, height = (np.asarray(side, dtype=float)[..., None] for side in (yaw, pitch, width, height))
        own_yaw, own_pitch, own_width, own_height = self._boxes
        across = np.abs(wrap_yaw(own_yaw - yaw)) < (own_width + width) / 2 - _TOUCHING
        upward = np.abs(own_pitch - pitch) < (own_height + height) / 2 - _TOUCHING
        overlap: Bools = np.logical_or.reduceat(across & upward, self._firsts, axis=-1)
        return overlap

    def distance(self, yaw: ArrayLike, pitch: ArrayLike) -> Floats:
        """[..., tile]: the angle from a direction to the tile's nearest point."""
        own_yaw, own_pitch, width, height = self._boxes
        gap = np.maximum(0, np.abs(wrap_yaw(own_yaw - np.asarray(yaw)[..., None])) - width / 2)
        _, up, forward = np.moveaxis(to_vector(gap, np.asarray(pitch)[..., None]), -1, 0)
        bottom, top = np.radians([own_pitch - height / 2, own_pitch + height / 2])
        latitudes = (bottom, top, np.clip(np.arctan2(up, forward), bottom, top))
        cosines = np.max([up * np.sin(each) + forward * np.cos(each) for each in latitudes], axis=0)
        nearest = np.maximum.reduceat(cosines, self._firsts, axis=-1)
        angle: Floats = np.degrees(np.arccos(np.clip(nearest, -1, 1)))
        return angle

    def within(self, degrees: float) -> Bools:
        """[tile, tile]: whether the two are less than this apart in both yaw and pitch."""
        grown = (_in_degrees(own) + np.array([[0], [0], [2], [2]]) * degrees for own in self._by_tile)
        return np.array([self.overlapping(*own).any(axis=0) for own in grown])

    def covered_by(self, other: "Strips") -> Floats:
        """[other's tile, own tile]: the share of the own tile that the other covers."""
        x, y, width, height = self._rectangles.T
        areas = []
        for theirs in other._by_tile:
            left, top, across, down = theirs.T[..., None]
            in_yaw = sum(_common_length(left + turn, across, x, width) for turn in (-1, 0, 1))
            areas.append((in_yaw * _common_length(top, down, y, height)).sum(axis=0))
        whole = np.add.reduceat(width * height, self._firsts)
        covered: Floats = np.add.reduceat(areas, self._firsts, axis=1) / whole
        return covered

    def seen_from(self, fov: FieldOfView) -> NDArray[np.uint8]:
        """[pitch + 90, meridian, byte]: the tiles in a view that faces this way, as bits with tile 0 lowest."""
        seen = np.zeros((-(-len(self._firsts) // 8), _PITCHES, MERIDIANS), np.uint8)
        lefts = np.rint(self._rectangles[:, 0] * MERIDIANS).astype(int)
        widths = np.maximum(1, np.rint(self._rectangles[:, 2] * MERIDIANS).astype(int))
        for band, strips in self._bands.items():
            # Three times round the sphere, so that a strip is one interval from wherever it is seen.
            once = np.cumsum(_meridians_seen(fov, band), axis=1, dtype=np.int16)
            total = once[:, -1:]
            seen_before = np.hstack([0 * total, once, once + total, once + 2 * total])
            for strip in strips:
                # As the view turns right, the strip slides to the left in it.
                last = (lefts[strip] + MERIDIANS // 2) % MERIDIANS + MERIDIANS
                at_left = seen_before[:, last : last - MERIDIANS : -1]
                at_right = seen_before[:, last + widths[strip] : last + widths[strip] - MERIDIANS : -1]
                byte, bit = divmod(int(self._tile_of[strip]), 8)
                seen[byte] |= (at_right > at_left) * np.uint8(1 << bit)
        return np.ascontiguousarray(np.moveaxis(seen, 0, -1))

    def arcs(self, fov: FieldOfView) -> Arcs:
        half_view = np.empty((_PITCHES, len(self._rectangles)), np.float32)
        for band, strips in self._bands.items():
            half_view[:, strips] = _half_width(fov, band)[:, None]
        exists = np.logical_or.reduceat(half_view > 0, self._firsts, axis=1)
        counts = (half_view > 0) | ~exists[:, self._tile_of]
        yaw, _, width, _ = self._boxes
        left = np.minimum.reduceat(np.where(counts, yaw - width / 2 - half_view, np.inf), self._firsts, axis=1)
        right = np.maximum.reduceat(np.where(counts, yaw + width / 2 + half_view, -np.inf), self._firsts, axis=1)
        return Arcs(((left + right) / 2).astype(np.float32), ((right - left) / 2).astype(np.float32), exists)

    def outlines(self) -> list[list[tuple[float, float]]]:
        """The corners of a polygon around each tile, in shares of the picture. It may reach past either side."""
        return [_outline(own) for own in self._by_tile]

    @cached_property
    def _bands(self) -> dict[_Band, list[int]]:
        """The strips in each span of latitude."""
        _, pitch, _, height = self._boxes
        bands: dict[_Band, list[int]] = {}
        for strip, (bottom, top) in enumerate(np.round([pitch - height / 2, pitch + height / 2], 6).T.tolist()):
            bands.setdefault((bottom, top), []).append(strip)
        return bands


def _in_degrees(rectangles: Floats) -> Floats:
    x, y, width, height = rectangles.T
    return np.stack([(x + width / 2) * 360 - 180, 90 - (y + height / 2) * 180, width * 360, height * 180])


def _common_length(start: Floats, length: Floats, other_start: Floats, other_length: Floats) -> Floats:
    common: Floats = np.minimum(start + length, other_start + other_length) - np.maximum(start, other_start)
    return np.maximum(common, 0)


def _meridians_seen(fov: FieldOfView, band: _Band, meridians: int = MERIDIANS) -> Bools:
    """[pitch + 90, meridian]: whether a view at yaw 0 sees each of the first meridians within the band."""
    (lowest, highest), (bottom, top) = _latitudes_seen(fov, meridians), band
    seen: Bools = (lowest < top) & (highest > bottom + _TOUCHING)
    return seen


@lru_cache(maxsize=4)  # a cube map asks for 180 bands in a row, and a plan that takes a second is given up
def _latitudes_seen(fov: FieldOfView, meridians: int) -> tuple[Floats, Floats]:
    """The lowest and the highest on each meridian. The lowest is infinite where the view misses or only touches it."""
    lowest, highest = (np.ascontiguousarray(each[:, :meridians]) for each in latitudes_in_view(fov))
    return np.where(lowest + _TOUCHING < highest, lowest + _TOUCHING, np.inf), highest


@lru_cache(maxsize=8192)
def _half_width(fov: FieldOfView, band: _Band) -> Floats:
    """[pitch + 90]: how far to either side the view reaches within the band."""
    from_behind = _meridians_seen(fov, band, MERIDIANS // 2)
    widths: Floats = (180 - from_behind.argmax(axis=1) * 360 / MERIDIANS) * from_behind.any(axis=1)
    return widths


def _outline(rectangles: Floats) -> list[tuple[float, float]]:
    """Along the top from left to right, and back along the bottom, with a corner where a strip begins or ends."""
    left, top, width, height = rectangles.T
    sides = np.unique(np.round([left, left + width], 9))
    middles = (sides[:-1, None] + sides[1:, None]) / 2
    crossing = (left < middles) & (middles < left + width)
    along = np.array([sides[0], *middles.ravel(), sides[-1]])
    tops = np.pad(np.where(crossing, top, top.max()).min(axis=1), 1, "edge")
    bottoms = np.pad(np.where(crossing, top + height, top.min()).max(axis=1), 1, "edge")
    corners = np.vstack([np.stack([along, tops], axis=1), np.stack([along, bottoms], axis=1)[::-1]])
    return [(x, y) for x, y in corners.round(4).tolist()]
