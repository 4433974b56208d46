"""The plan for a cube map in tiles, beside a small panorama."""

import math
from dataclasses import replace

from host_system.errors import ViewaheadError
from media_prep.encoding.checkpoints import Checkpoints
from media_prep.encoding.codecs import CODECS, Rung
from media_prep.encoding.plan import EncodingPlan, Rendition, Span, Tile
from media_prep.source.projection import Area
from media_prep.source.video import Source
from tiled_dash.geometry.sphere import Pixels
from viewport_stream.blocks import ACROSS, BLOCKS
from viewport_stream.tiling import HALVES, QUARTER_FACES

_MACROBLOCK = 16  # a block of whole ones shares none with its chance neighbours in the packed frame
_WIDEST_PANORAMA = 2048
_MOST_CUBIC_PIXELS = 2**25  # v360's tables take 120 bytes a pixel for cubic, and 30 for linear


def usual_ladder(codec: str) -> tuple[Rung, Rung]:
    """The panorama's and the cube's. The cube is encoded again at the edge, so it is kept finer than any tile."""
    _, middle, highest = CODECS[codec].ladder
    return Rung(middle), Rung(highest - 4)


def projection(block: int) -> str:
    """The filter from an equirectangular picture to the strip of faces."""
    side = ACROSS * block
    method = "cubic" if BLOCKS * block**2 <= _MOST_CUBIC_PIXELS else "linear"
    return f"v360=e:c1x6:interp={method}:w={side}:h={6 * side},setsar=1"


def original_strip(source: Source, seconds: float, size: tuple[int, int]) -> Pixels:
    """The luma of the faces before any encoding."""
    return source.luma_at(seconds, size, projection(size[0] // ACROSS))


def with_cube_map(plan: EncodingPlan) -> EncodingPlan:
    """The cube has about as many pixels as the picture."""
    if len(plan.ladder) > 2:
        raise ViewaheadError("with --layout cubemap, --ladder has two qualities: the panorama's and the cube's")
    width = min(_WIDEST_PANORAMA, max(128, plan.size[0] // 16 * 4))
    shrunk = f"scale={width}:{width // 2}:flags=area,setsar=1"
    panorama = Rendition("panorama", (shrunk,), (width, width // 2), plan.ladder[0])
    block = _block_side(plan)
    side = QUARTER_FACES.columns * block
    crops = (f"crop={side}:{side}:{number % 2 * side}:{number // 2 * side}" for number in range(QUARTER_FACES.count))
    # The edge fetches the cube once and decodes it for every viewer, so its time counts for more than its size.
    quarter_faces = tuple(
        Rendition(f"cube{number}", (projection(block), crop), (side, side), plan.ladder[-1], quick_to_decode=True)
        for number, crop in enumerate(crops)
    )
    tiles = (Tile(Area(0, 0, *plan.size), (panorama,)),)
    return replace(plan, spans=(Span(range(plan.segments), tiles, quarter_faces=quarter_faces),))


def keeping_version_1_halves(plan: EncodingPlan, checkpoints: Checkpoints) -> EncodingPlan:
    """A folder that was begun with the same options in two halves stays so, and its work is kept."""
    block = _block_side(plan)
    size = HALVES.columns * block, HALVES.rows * block
    halves = tuple(
        Rendition(
            f"half{number}", (projection(block), _folded(number, *size)), size, plan.ladder[-1], quick_to_decode=True
        )
        for number in range(HALVES.count)
    )
    in_halves = replace(plan, spans=(plan.spans[0]._replace(halves=halves, quarter_faces=()),))
    return in_halves if (checkpoints.read("recipe") or {}).get("digest") == in_halves.digest() else plan


def _block_side(plan: EncodingPlan) -> int:
    return _MACROBLOCK * max(1, round(math.sqrt(math.prod(plan.size) / BLOCKS) / _MACROBLOCK))


def _folded(half: int, width: int, height: int) -> str:
    left, right = (f"crop={width // 2}:{height}:0:{(2 * half + part) * height}" for part in (0, 1))
    return f"split[l{half}][r{half}];[l{half}]{left}[a{half}];[r{half}]{right}[b{half}];[a{half}][b{half}]hstack"


def sizes_of(plan: EncodingPlan) -> dict[str, tuple[int, int]]:
    """In pixels, as `prepare --json` gives them."""
    block = _block_side(plan)
    return {"cube_half": (HALVES.columns * block, HALVES.rows * block), "cube_tile": plan.spans[0].cube_tiles[0].size}
