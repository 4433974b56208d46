"""The tiles of a cube map that has no SRD, placed by the centre of what each AdaptationSet covers.

Fraunhofer HHI's packager for omaf.js writes such manifests. Only the centres are true in them: every tile is said to
span 20°, and the copy at the higher resolution has the worse `qualityRanking`, which DASH only compares within a set.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from tiled_dash.geometry import cube_map
from tiled_dash.geometry.layout import CUBE_MAP
from tiled_dash.presentation.model import Region, Representation


def placed_by_coverage(
    representations: Sequence[Representation], centres: Mapping[int, tuple[float, float]]
) -> list[Representation]:
    """With the regions and rankings that an SRD packager would give. `centres` has yaw and pitch, by AdaptationSet.

    Nothing changes unless the centres are those of equal squares that fill all six faces.
    """
    tiles = {
        position: each
        for position, each in enumerate(representations)
        if each.adaptation_set in centres and each.projection == CUBE_MAP and not (each.region or each.is_extractor)
    }
    regions = _squares_around({centres[each.adaptation_set] for each in tiles.values()})
    if not regions:
        return list(representations)
    top_bandwidths: dict[int, int] = {}
    for each in tiles.values():
        top_bandwidths[each.adaptation_set] = max(each.bandwidth, top_bandwidths.get(each.adaptation_set, 0))

    def from_the_best(position: int) -> tuple[int, ...]:
        each = tiles[position]
        return -top_bandwidths[each.adaptation_set], each.adaptation_set, each.quality_ranking or 0, -each.bandwidth

    placed, ranked = list(representations), dict.fromkeys(regions.values(), 0)
    for position in sorted(tiles, key=from_the_best):
        region = regions[centres[tiles[position].adaptation_set]]
        ranked[region] += 1
        placed[position] = tiles[position]._replace(region=region, quality_ranking=ranked[region])
    return placed


def _squares_around(centres: set[tuple[float, float]]) -> dict[tuple[float, float], Region]:
    """Empty unless each has a square of its own, and none is left over."""
    along_edge = math.isqrt(len(centres) // (cube_map.COLUMNS * cube_map.ROWS))
    columns, rows = cube_map.COLUMNS * along_edge, cube_map.ROWS * along_edge
    if not centres or len(centres) != columns * rows:
        return {}
    x, y = cube_map.point_in_picture(*np.transpose(list(centres)))
    squares = [
        Region(0, min(int(across * columns), columns - 1), min(int(down * rows), rows - 1), 1, 1, columns, rows)
        for across, down in zip(x, y, strict=True)
    ]
    return dict(zip(centres, squares, strict=True)) if len(set(squares)) == len(centres) else {}
