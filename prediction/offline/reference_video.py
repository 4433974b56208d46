"""The reference video, on which predictors are fitted and compared: only its manifest and its segments' sizes."""

from collections.abc import Sequence

from tiled_dash.geometry.layout import CUBE_MAP, Layout
from tiled_dash.mpd import read_manifest
from tiled_dash.mpd.reader import SRD_SCHEME
from tiled_dash.video import TiledVideo

TILE_BYTES = (4_700, 13_000, 33_000)  # in a second of one of 24 tiles, at each quality
INITIALIZATION_BYTES = 800
ORIGIN_DELAY = 0.08
GRID = Layout.grid(6, 4)
_UNITS = 7200
_IS_CUBE_MAP = '<EssentialProperty schemeIdUri="urn:mpeg:mpegI:omaf:2017:pf" value="1"/>'


def reference_manifest(
    seconds: float, layout: Layout = GRID, segment_duration: float = 1.0, sizes: Sequence[int] = TILE_BYTES
) -> bytes:
    sets = []
    for tile, rectangle in enumerate(layout.tiles):
        region = ",".join(str(round(share * _UNITS)) for share in rectangle)
        scale = 8 * len(GRID) * rectangle.width * rectangle.height
        ladder = "".join(
            f'<Representation id="t{tile}-q{quality}" bandwidth="{round(size * scale)}"/>'
            for quality, size in enumerate(sizes)
        )
        sets.append(
            f'<AdaptationSet mimeType="video/mp4"><SupplementalProperty schemeIdUri="{SRD_SCHEME}" '
            f'value="0,{region},{_UNITS},{_UNITS}"/>{ladder}</AdaptationSet>'
        )
    projection = _IS_CUBE_MAP if layout.projection == CUBE_MAP else ""
    return (
        f'<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" mediaPresentationDuration="PT{seconds:.3f}S">{projection}<Period>'
        '<SegmentTemplate media="$RepresentationID$-$Number$.m4s" initialization="$RepresentationID$-init.mp4" '
        f'timescale="1000" duration="{round(segment_duration * 1000)}"/>{"".join(sets)}</Period></MPD>'
    ).encode()


def reference_video(seconds: float, layout: Layout = GRID, segment_duration: float = 1.0) -> TiledVideo:
    manifest = reference_manifest(seconds, layout, segment_duration)
    return TiledVideo(read_manifest(manifest, "http://origin.invalid/manifest.mpd"))
