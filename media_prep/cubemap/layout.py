"""The recipe for a cube map in two halves, beside a small panorama."""

import math
from dataclasses import replace

from media_prep.codecs import CODECS, Rung
from media_prep.projection import Area
from media_prep.recipe import Recipe, Rendition, Span, Tile
from media_prep.source import Source
from tiled_dash.cubemap.blocks import ACROSS, BLOCKS
from tiled_dash.cubemap.packing import HALF_COLUMNS, HALF_ROWS
from tiled_dash.errors import ViewaheadError
from tiled_dash.geometry.sphere import Pixels

_MACROBLOCK = 16  # a block of whole ones shares none with its chance neighbours in the packed frame
_WIDEST_PANORAMA = 2048
_MOST_CUBIC_PIXELS = 2**25  # v360's tables take 120 bytes a pixel for cubic, and 30 for linear


def usual_ladder(codec: str) -> tuple[Rung, Rung]:
    """The panorama's and the cube's. The cube is encoded again at the edge, so it is kept finer than any tile."""
    _, middle, highest = CODECS[codec].ladder
    return Rung(middle), Rung(highest - 4)


def projection(block: int) -> str:
    """The filter from an equirectangular picture to the strip of faces."""
    side, method = ACROSS * block, "cubic" if BLOCKS * block**2 <= _MOST_CUBIC_PIXELS else "linear"
    return f"v360=e:c1x6:interp={method}:w={side}:h={6 * side},setsar=1"


def original_strip(source: Source, seconds: float, size: tuple[int, int]) -> Pixels:
    """The luma of the faces before any encoding."""
    return source.luma_at(seconds, size, projection(size[0] // ACROSS))


def with_cube_map(recipe: Recipe) -> Recipe:
    """The cube has about as many pixels as the picture."""
    if len(recipe.ladder) > 2:
        raise ViewaheadError("with --layout cubemap, --ladder has two qualities: the panorama's and the cube's")
    block = _MACROBLOCK * max(1, round(math.sqrt(math.prod(recipe.size) / BLOCKS) / _MACROBLOCK))
    width = min(_WIDEST_PANORAMA, max(128, recipe.size[0] // 16 * 4))
    shrunk = f"scale={width}:{width // 2}:flags=area,setsar=1"
    panorama = Rendition("panorama", (shrunk,), (width, width // 2), recipe.ladder[0])
    size = HALF_COLUMNS * block, HALF_ROWS * block
    # The edge fetches the halves once and decodes them for every viewer, so its time counts for more than their size.
    halves = tuple(
        Rendition(
            f"half{number}", (projection(block), _folded(number, *size)), size, recipe.ladder[-1], quick_to_decode=True
        )
        for number in (0, 1)
    )
    tiles = (Tile(Area(0, 0, *recipe.size), (panorama,)),)
    return replace(recipe, spans=(Span(range(recipe.segments), tiles, halves=halves),))


def _folded(half: int, width: int, height: int) -> str:
    """Nearly square, since decoders limit each side."""
    left, right = (f"crop={width // 2}:{height}:0:{(2 * half + part) * height}" for part in (0, 1))
    return f"split[l{half}][r{half}];[l{half}]{left}[a{half}];[r{half}]{right}[b{half}];[a{half}][b{half}]hstack"
