"""From a source's colours to the tiles': 8 bits, 4:2:0, limited range, and standard dynamic range."""

from typing import NamedTuple

from media_prep.source.metadata.streams import VideoStream

HDR_TRANSFERS = {"smpte2084": "PQ", "arib-std-b67": "HLG"}
_WHITE_NITS = 203  # HDR's reference white (ITU-R BT.2408)
_USUAL_PEAK_NITS = 1000


class ToneMap(NamedTuple):
    transfer: str
    primaries: str
    peak_nits: int

    @classmethod
    def of(cls, stream: VideoStream) -> "ToneMap | None":
        colour = stream.colour
        if colour.transfer not in HDR_TRANSFERS:
            return None
        stated = stream.peak_nits if HDR_TRANSFERS[colour.transfer] == "PQ" else None
        peak = min(10_000, max(2 * _WHITE_NITS, round(stated or _USUAL_PEAK_NITS)))
        return cls(colour.transfer, colour.primaries or "bt2020", peak)

    def filters(self, size: tuple[int, int], matrix: str) -> str:
        # The colours are stated anew, since a live source's are lost in the pipe.
        name = "bt2020nc" if matrix == "bt2020" else matrix
        stated = f"setparams=range=tv:colorspace={name}:color_primaries={self.primaries}:color_trc={self.transfer}"
        return (
            f"{_scaled(size, matrix)},format=yuv420p10le,{stated},"
            f"zscale=transfer=linear:npl={_WHITE_NITS},format=gbrpf32le,zscale=primaries=bt709,"
            # Möbius leaves the shadows and mid-tones as they are, and compresses only what is brighter.
            f"tonemap=mobius:param=0.5:desat=0:peak={self.peak_nits / _WHITE_NITS:.3f},"
            "zscale=transfer=bt709:matrix=bt709:range=tv:dither=ordered,format=yuv420p"
        )


def matrix_of(stream: VideoStream) -> str:
    """As stated, or as a player guesses it."""
    colour, (width, height) = stream.colour, stream.size
    for name in ("bt709", "bt2020", "bt470bg", "smpte170m"):
        if colour.matrix.startswith(name):
            return name.replace("bt470bg", "smpte170m")
    if colour.transfer in HDR_TRANSFERS:
        return "bt2020"
    return "bt709" if width >= 1280 or height > 576 else "smpte170m"


def conversion(size: tuple[int, int], matrix: str, tone_map: ToneMap | None) -> str:
    return tone_map.filters(size, matrix) if tone_map else f"{_scaled(size, matrix)},format=yuv420p"


def tags(matrix: str, tone_map: ToneMap | None) -> str:
    # The matrix is stated, since a player guesses it from the size, and a tile is smaller than its picture.
    # Chromium believes it only beside primaries and a transfer, which a wide-gamut source brings itself.
    matrix = "bt709" if tone_map else matrix
    colours = "bt2020nc" if matrix == "bt2020" else f"{matrix}:color_primaries=bt709:color_trc=bt709"
    return f"setparams=range=tv:colorspace={colours}"


def _scaled(size: tuple[int, int], matrix: str) -> str:
    return f"scale={size[0]}:{size[1]}:in_color_matrix={matrix}:out_color_matrix={matrix}:out_range=tv"
