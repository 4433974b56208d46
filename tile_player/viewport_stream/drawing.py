"""The view as the browser player draws it: blocks over the panorama, both filtered bilinearly."""

import numpy as np

from tiled_dash.geometry.sphere import Floats, Ints, Pixels, to_angles
from viewport_stream.blocks import ACROSS, BLOCKS, places_of
from viewport_stream.packing import unpack


def view_of_strip(strip: Pixels, rays: Floats) -> Pixels:
    return _rounded(_filtered(strip, *_on_strip(rays, strip.shape[1])))


def view_of_stream(panorama: Pixels, packed: Pixels | None, slots: Ints | None, rays: Floats) -> Pixels:
    (yaw, pitch), (height, width) = to_angles(rays), panorama.shape
    rows, columns, weights = _taps((90 - pitch) / 180 * height, (yaw + 180) / 360 * width)
    view = _filtered(panorama, rows.clip(0, height - 1), columns % width, weights)
    if packed is None or slots is None:
        return _rounded(view)
    strip = unpack(packed, slots)
    carried = np.isin(np.arange(BLOCKS), slots).reshape(-1, ACROSS)
    rows, columns, weights = _on_strip(rays, strip.shape[1])
    side = strip.shape[1] // ACROSS
    sharp = carried[rows // side, columns // side].all(axis=0)
    return _rounded(np.where(sharp, _filtered(strip, rows, columns, weights), view))


def _on_strip(rays: Floats, side: int) -> tuple[Ints, Ints, Floats]:
    face, across, down = places_of(rays)
    rows, columns, weights = _taps(down * side, across * side)
    return rows.clip(0, side - 1) + face * side, columns.clip(0, side - 1), weights


def _taps(down: Floats, across: Floats) -> tuple[Ints, Ints, Floats]:
    """The four pixels around each point, along a first axis."""
    row, below = np.divmod(down - 0.5, 1)
    column, beside = np.divmod(across - 0.5, 1)
    weights = np.stack([(1 - below) * (1 - beside), (1 - below) * beside, below * (1 - beside), below * beside])
    return np.add.outer([0, 0, 1, 1], row.astype(int)), np.add.outer([0, 1, 0, 1], column.astype(int)), weights


def _filtered(picture: Pixels, rows: Ints, columns: Ints, weights: Floats) -> Floats:
    values: Floats = (picture[rows, columns] * weights).sum(axis=0)
    return values


def _rounded(values: Floats) -> Pixels:
    return (values + 0.5).astype(np.uint8)
