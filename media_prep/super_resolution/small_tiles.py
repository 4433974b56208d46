"""Adding the tiny picture and the half-size tiles to an encoding plan."""

from dataclasses import replace

from host_system.errors import ViewaheadError
from media_prep.encoding.codecs import CODECS, Rung
from media_prep.encoding.plan import MOST_RENDITIONS, SMALLEST_TILE, EncodingPlan, Rendition, Span, Tile
from super_resolution.manifest_tracks import HALF_SCALE

# Rate factors, as shares of the lowest ordinary one: 34, 30 and 26 beside 38. Above these, full size gives more.
_HALF_SIZE_FACTORS = (0.89, 0.79, 0.68)
_TINY_FACTOR = 1.05  # it only fills holes, and a better one is seldom worth its bytes


def with_small_tiles(plan: EncodingPlan, tiny_scale: int) -> EncodingPlan:
    codec = CODECS[plan.codec]
    lowest = plan.ladder[0].crf or codec.ladder[0]
    tiles = max(len(span.tiles) for span in plan.spans)
    room = (MOST_RENDITIONS - 1) // tiles - len(plan.ladder)
    if room < 1:
        raise ViewaheadError(
            f"{tiles} tiles at {len(plan.ladder)} qualities leave no room for half-size ones "
            f"within the limit of {MOST_RENDITIONS} streams"
        )
    factors = sorted({round(lowest * share) for share in _HALF_SIZE_FACTORS[:room]}, reverse=True)
    spans = tuple(
        span._replace(tiles=tuple(_with_half_size(tile, factors) for tile in span.tiles)) for span in plan.spans
    )
    tiny_rung = Rung(min(codec.highest_crf, round(lowest * _TINY_FACTOR)))
    return with_tiny_picture(replace(plan, spans=spans), tiny_scale, tiny_rung)


def with_tiny_picture(plan: EncodingPlan, scale: int, rung: Rung) -> EncodingPlan:
    shrinking, size = _shrinking(plan.size, scale)
    spans: list[Span] = []
    for number, span in enumerate(plan.spans):
        name = f"p{number}-tiny" if number else "tiny"
        spans.append(span._replace(tiny=Rendition(name, (shrinking,), size, rung)))
    return replace(plan, spans=tuple(spans), tiny_scale=scale)


def _with_half_size(tile: Tile, rate_factors: list[int]) -> Tile:
    lowest = tile.renditions[0]
    name = lowest.id.removesuffix("-q0")
    shrinking, size = _shrinking(lowest.size, HALF_SCALE)
    half_size = (
        Rendition(f"{name}-half{quality}", (*lowest.filters, shrinking), size, Rung(factor))
        for quality, factor in enumerate(rate_factors)
    )
    return tile._replace(half_size=tuple(half_size))


def _shrinking(size: tuple[int, int], scale: int) -> tuple[str, tuple[int, int]]:
    """The filters, and the size that they give.

    The picture is first grown to a whole number of small pixels, so that each covers exactly its own.
    """
    width, height = (max(SMALLEST_TILE, -(-side // (2 * scale)) * 2) for side in size)
    right, bottom = width * scale - size[0], height * scale - size[1]
    grown = f"pad={width * scale}:{height * scale},fillborders=right={right}:bottom={bottom}:mode=smear"
    return f"{grown},scale={width}:{height}:flags=lanczos,setsar=1", (width, height)
