"""What the whole panorama would cost at the quality that the viewport stream gave."""

from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np

from media_prep import ffmpeg
from media_prep.encoding.codecs import CODECS, Rung
from media_prep.source.video import probe
from media_prep.viewport_stream.layout import projection
from tile_player.viewport_stream.drawing import view_of_strip
from tile_player.viewport_stream.scoring import DisplayedFrame
from tiled_dash.geometry.sphere import Pixels
from tiled_dash.pictures import decoded_luma, psnr
from viewport_stream.blocks import ACROSS
from viewport_stream.cube import CubeMap

_SPARSE = 4  # PSNR needs no neighbouring pixels


class WholeCube(NamedTuple):
    strips: Pixels
    """[frame, row, column]"""
    bytes_per_frame: float


def whole_cubes(
    clip: Path, size: tuple[int, int], cube: CubeMap, crfs: Sequence[int], folder: Path
) -> tuple[Pixels, list[WholeCube]]:
    """The strips as `prepare` projects them, and encoded as ordinary tiles are, with nothing given up for speed."""
    inputs, filters = (source := probe(clip)).from_frame(0, source.frames, size)
    copies = "".join(f"[crf{crf}]" for crf in crfs)
    graph = f"{filters},{projection(cube.block)},split={len(crfs) + 1}[raw]{copies};[raw]extractplanes=y[luma]"
    arguments = [*inputs, "-filter_complex", graph, "-map", "[luma]", "-f", "rawvideo", "-"]
    for crf in crfs:
        flags = CODECS["h264"].flags(Rung(crf), 1, "fast", len(cube.frames_of(0)))
        arguments += ["-map", f"[crf{crf}]", *flags, f"file:{folder}/whole-{crf}.mp4"]
    raw = ffmpeg.output_of(arguments)
    files = ((folder / f"whole-{crf}.mp4").read_bytes() for crf in crfs)
    ladder = [WholeCube(decoded_luma(b"", file), len(file) / source.frames) for file in files]
    return np.frombuffer(raw, np.uint8).reshape(source.frames, -1, ACROSS * cube.block), ladder


class Comparison:
    """The PSNR of the same views: as they were shown, from the panorama alone, and from each whole cube."""

    def __init__(self, views: Sequence[DisplayedFrame], original: Pixels, ladder: Sequence[WholeCube]) -> None:
        rows = []
        for shown in views:
            rays = shown.rays()[::_SPARSE, ::_SPARSE]
            frame = shown.frame % len(original)
            drawn = [shown.drawn(rays), shown._replace(blocks=None).drawn(rays)]
            drawn += [view_of_strip(each.strips[frame], rays) for each in ladder]
            truth = view_of_strip(original[frame], rays)
            rows.append([psnr(each, truth) for each in drawn])
        self.shown_db, self.panorama_db, *rungs = map(fmean, zip(*rows, strict=True))
        self.delivered_db = fmean([row[0] for row, shown in zip(rows, views, strict=True) if shown.blocks] or [0])
        self._rungs = sorted(zip(rungs, (each.bytes_per_frame for each in ladder), strict=True))

    def bytes_per_frame(self, decibels: float) -> float:
        """Of a whole cube, interpolated between those really encoded. Beyond them, the nearest counts."""
        known, sizes = zip(*self._rungs, strict=True)
        return float(np.exp(np.interp(decibels, known, np.log(sizes))))
