"""Which Representations of a Period are tiles, where they lie, and which is better than which.

A Period may hold several *copies* of the picture, each at its own resolution and perhaps on its own grid. OMAF
packagers give each copy's regions in that copy's pixels, without totals. The best copy sets the layout.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

from tiled_dash.geometry import cube_map
from tiled_dash.geometry.layout import CUBE_MAP, EQUIRECTANGULAR, PROJECTIONS, Layout, Rectangle
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.presentation.model import Period, Region, Representation

MAX_TILES = 1024
MAX_QUALITIES = 100  # of one tile
MAX_ROWS = 64  # different spans of latitude, each of which takes its own time to tabulate
MAX_CUBE_EDGES = 120  # all tiles' widths and heights, in faces: those of 10×10 tiles on each face
_ROUNDING = 0.03  # of the picture: copies on one grid differ by this much when tiles are cut at whole coding blocks


class TilePlacement(NamedTuple):
    tile: int | None = None
    quality: int = 0
    above_lowest_copy: bool = False


class _Member(NamedTuple):
    position: int
    described: Representation
    region: Region


class _Copy(NamedTuple):
    members: Sequence[_Member]
    rectangles: dict[Region, Rectangle]


def place_tiles(period: Period, playable: Sequence[Representation]) -> tuple[Layout, list[TilePlacement]]:
    """`playable` is in order of rising bandwidth. Each gets a placement."""
    members = [
        _Member(position, each, each.region)
        for position, each in enumerate(playable)
        if each.region and each.region.has_area and not each.is_extractor
    ]
    projection = _tiled_projection(members)
    members = [member for member in members if member.described.projection == projection]
    copies = _copies([member for member in members if not member.described.extension])
    if copies:
        best = next(copy for copy in reversed(copies) if len(copy.rectangles) > 1)
        layout = layout_of(best.rectangles.values(), projection)
    else:
        copies = [_Copy(members, tile_rectangles(period, [member.region for member in members]))]
        layout = layout_of(copies[0].rectangles.values(), projection)
    ladders: list[list[_Member]] = [[] for _ in layout.tiles]
    for copy in copies:
        tile_of = _tiles_in_layout(copy, layout)
        for member in copy.members:
            if member.region in tile_of:
                ladders[tile_of[member.region]].append(member)
    _check_limits(layout, ladders)
    placements = [TilePlacement()] * len(playable)
    for tile, ladder in enumerate(ladders):
        for quality, member in enumerate(_by_rising_quality(ladder)):
            placements[member.position] = TilePlacement(tile, quality)
    # Tiles with unranked ladders of their own may be played without the other copy.
    if _are_ranked(members) or all(len(ladder) == 1 for ladder in ladders):
        lowest_is_apart = not _tiles_in_layout(copies[0], layout)
        for copy in copies[1:] if lowest_is_apart else ():
            for member in copy.members:
                placements[member.position] = placements[member.position]._replace(above_lowest_copy=True)
    return layout, placements


def _tiled_projection(members: Sequence[_Member]) -> str:
    """The first that has several regions. A whole picture in one projection may stand beside tiles in another."""
    regions = {name: {each.region for each in members if each.described.projection == name} for name in PROJECTIONS}
    return max(PROJECTIONS, key=lambda name: min(2, len(regions[name])))


def _check_limits(layout: Layout, ladders: Sequence[Sequence[_Member]]) -> None:
    if any(len(ladder) > MAX_QUALITIES for ladder in ladders):
        raise ManifestError(f"a tile has more than the limit of {MAX_QUALITIES} qualities")
    if len({(tile.y, tile.height) for tile in layout.tiles}) > MAX_ROWS:
        raise ManifestError(f"the tiles lie in more than the limit of {MAX_ROWS} rows")
    edges = sum(tile.width * cube_map.COLUMNS + tile.height * cube_map.ROWS for tile in layout.tiles)
    if layout.projection == CUBE_MAP and round(edges) > MAX_CUBE_EDGES:
        raise ManifestError("the cube map is cut more finely than the limit of 10×10 tiles on each face")


def layout_of(rectangles: Iterable[Rectangle], projection: str = EQUIRECTANGULAR) -> Layout:
    in_reading_order = sorted(set(rectangles), key=lambda tile: (tile.y, tile.x, tile.width, tile.height))
    return Layout(tuple(in_reading_order), projection)


def tile_rectangles(period: Period, regions: Iterable[Region]) -> dict[Region, Rectangle]:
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
        width = region.total_width or usual_width
        height = region.total_height or usual_height
        if region.x < width and region.y < height:
            across = min(region.width, width - region.x)
            down = min(region.height, height - region.y)
            rectangles[region] = Rectangle(region.x / width, region.y / height, across / width, down / height)
    parts = {region: tile for region, tile in rectangles.items() if tile != (0, 0, 1, 1)}
    return (parts or rectangles) if len(set(parts.values())) <= MAX_TILES else {}


def _copies(members: Sequence[_Member]) -> list[_Copy]:
    """From the worst to the best. Empty unless the regions fall into several that each cover the picture."""
    set_rankings: dict[int, int] = {}
    for _, described, _ in members:
        if (ranking := described.quality_ranking) is not None:
            set_rankings[described.adaptation_set] = min(ranking, set_rankings.get(described.adaptation_set, ranking))
    ways: list[Callable[[_Member], Hashable]] = [lambda member: (member.region.width, member.region.height)]
    if len(set(set_rankings.values())) > 1:
        ways.insert(0, lambda member: set_rankings.get(member.described.adaptation_set))
    elif len({member.region.source_id for member in members}) > 1:
        return []  # other cameras, for all that is known
    ways.append(lambda member: (member.region.total_width, member.region.total_height))
    for way in ways:
        groups: dict[Hashable, list[_Member]] = {}
        for member in members:
            groups.setdefault((member.region.source_id, way(member)), []).append(member)
        copies = [_Copy(group, _covering({member.region for member in group})) for group in groups.values()]
        sizes = [len(copy.rectangles) for copy in copies]
        if len(copies) > 1 and all(sizes) and max(sizes) > 1:
            return sorted(copies, key=_copy_order(members))
    return []


def _covering(regions: set[Region]) -> dict[Region, Rectangle]:
    """Empty unless the regions add up to one whole picture."""
    width = max(region.total_width or region.x + region.width for region in regions)
    height = max(region.total_height or region.y + region.height for region in regions)
    inside = all(region.x + region.width <= width and region.y + region.height <= height for region in regions)
    if not inside or len(regions) > MAX_TILES or sum(each.width * each.height for each in regions) != width * height:
        return {}
    return {
        region: Rectangle(region.x / width, region.y / height, region.width / width, region.height / height)
        for region in regions
    }


def _copy_order(members: Sequence[_Member]) -> Callable[[_Copy], tuple[float, ...]]:
    """By ranking, else by resolution, else by bandwidth: each as far as all copies state it."""
    ranked = _are_ranked(members)
    sized = all(member.described.width for member in members)
    in_own_pixels = not any(member.region.total_width for member in members)

    def order(copy: _Copy) -> tuple[float, ...]:
        ranking = min(member.described.quality_ranking or 0 for member in copy.members) if ranked else 0
        width = 0.0
        if sized:
            width = max(member.described.width / copy.rectangles[member.region].width for member in copy.members)
        elif in_own_pixels:
            width = max(region.x + region.width for region in copy.rectangles)
        top_bandwidths = {member.region: member.described.bandwidth for member in copy.members}
        return -ranking, round(width), sum(top_bandwidths.values()), len(copy.rectangles)

    return order


def _tiles_in_layout(copy: _Copy, layout: Layout) -> dict[Region, int]:
    """Empty for a copy on another grid."""
    own = layout_of(copy.rectangles.values()).tiles
    if len(own) != len(layout.tiles):
        return {}
    for one, other in zip(own, layout.tiles, strict=True):
        if any(abs(a - b) > _ROUNDING for a, b in zip(one, other, strict=True)):
            return {}
    tile_at = {rectangle: tile for tile, rectangle in enumerate(own)}
    return {region: tile_at[rectangle] for region, rectangle in copy.rectangles.items()}


def _by_rising_quality(ladder: Sequence[_Member]) -> list[_Member]:
    """By ranking where all have one, then by bandwidth. Where that is equal, the worse copy stays first."""
    ranked = _are_ranked(ladder)

    def order(member: _Member) -> tuple[int, int]:
        return -(member.described.quality_ranking or 0) if ranked else 0, member.described.bandwidth

    return sorted(ladder, key=order)


def _are_ranked(members: Sequence[_Member]) -> bool:
    return all(member.described.quality_ranking is not None for member in members)
