"""The grids that HEVC allows (ITU-T H.265, annex A), and the level that a decoder needs for one."""

import logging
import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from host_system.errors import ViewaheadError
from media_prep.encoding.plan import EncodingPlan, Rendition
from media_prep.source.projection import Area

log = logging.getLogger(__name__)

BASE = "base"  # the track that has the parameter sets, and no part of the picture
_CTU = 64  # pixels: Kvazaar's coding tree unit, of which tiles are made
_SMALLEST_BLOCK = 8
_NARROWEST_MAIN_TILE = 256


class Level(NamedTuple):
    name: str
    pixels: int
    pixels_a_second: int
    columns: int
    rows: int


# Kvazaar would state 6.2, which hardware decoders may refuse. 5.1 is what 4K devices have.
_LEVELS = (
    Level("5.1", 8_912_896, 534_773_760, 10, 11),
    Level("5.2", 8_912_896, 1_069_547_520, 10, 11),
    Level("6", 35_651_584, 1_069_547_520, 20, 22),
    Level("6.1", 35_651_584, 2_139_095_040, 20, 22),
    Level("6.2", 35_651_584, 4_278_190_080, 20, 22),
)


def with_hevc_tiles(plan: EncodingPlan, columns: int, rows: int) -> EncodingPlan:
    """Over the whole sphere even where less was filmed, since players take the decoded picture for the sphere."""
    width, height = (side // _SMALLEST_BLOCK * _SMALLEST_BLOCK for side in plan.size)
    most = min(width // _CTU, _LEVELS[-1].columns), min(height // _CTU, _LEVELS[-1].rows)
    if columns > most[0] or rows > most[1]:
        raise ViewaheadError(f"HEVC has room for at most {most[0]}x{most[1]} tiles in {width}×{height}: lower --grid")
    if columns * rows == 1:
        raise ViewaheadError("--codec hevc-tiles needs at least two tiles; for one, use --codec hevc")
    areas = [
        Area(left, top, right - left, bottom - top)
        for top, bottom in pairwise(_edges(height, rows))
        for left, right in pairwise(_edges(width, columns))
    ]
    span = plan.span(range(plan.segments), areas)
    base = Rendition(BASE, (), (width, height), plan.ladder[0])
    plan = replace(plan, size=(width, height), spans=(span._replace(base=base),))
    level_of(plan)
    if min(area.width for area in areas) < _NARROWEST_MAIN_TILE:
        log.warning(
            "HEVC's Main profile wants tiles %d pixels wide, and hardware decoders may refuse these: "
            "use fewer columns in --grid, or a larger --size",
            _NARROWEST_MAIN_TILE,
        )
    return plan


def grid_of(plan: EncodingPlan) -> tuple[int, int]:
    areas = [tile.area for tile in plan.spans[0].tiles]
    return len({area.x for area in areas}), len({area.y for area in areas})


def level_of(plan: EncodingPlan) -> str:
    pixels, (columns, rows) = math.prod(plan.size), grid_of(plan)
    for level in _LEVELS:
        fits = pixels <= level.pixels and max(plan.size) ** 2 <= 8 * level.pixels
        keeps_up = pixels * plan.source.frame_rate <= level.pixels_a_second
        if fits and keeps_up and columns <= level.columns and rows <= level.rows:
            return level.name
    raise ViewaheadError("no level of HEVC allows {}×{} at this frame rate: lower it with --size".format(*plan.size))


def _edges(length: int, parts: int) -> list[int]:
    """HEVC's uniform spacing. MP4Box can crash on any other."""
    units = math.ceil(length / _CTU)
    return [*(_CTU * (units * part // parts) for part in range(parts)), length]
