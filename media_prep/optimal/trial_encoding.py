"""Measuring segments: each cell really encoded, and the motion vectors of the whole picture."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import av
import numpy as np

from media_prep.encoding.checkpoints import Checkpoints
from media_prep.encoding.chunks import Encoder, usable_jobs
from media_prep.encoding.codecs import CODECS, Rung
from media_prep.encoding.plan import EncodingPlan, Rendition, Span, Tile
from media_prep.optimal.cells import Cells
from media_prep.progress import Advance
from media_prep.source.projection import Area
from tiled_dash.geometry.sphere import Floats, Ints


@dataclass(frozen=True, eq=False)
class TrialEncoding:
    """One segment. Sizes are bytes."""

    cell_sizes: Floats
    """[row, column]"""
    whole_size: int
    lowest_size: int
    """Of the whole picture at the lowest quality."""
    blank_size: int
    """What a tile costs that shows nothing."""
    vectors: Ints
    """[vector]: the cell that it is in, as row and column; then the block that holds that and its source too."""


def measure(
    plan: EncodingPlan,
    areas: Sequence[Area],
    segments: range,
    scratch: Path,
    advance: Advance,
    more: Sequence[Rendition] = (),
) -> dict[str, list[int]]:
    """The sizes of each area, by its position, at the best quality. In H.264, whose vectors FFmpeg can export."""
    rung = _h264_rung(plan, -1)
    renditions = [Rendition(str(number), (area.crop,), area[2:], rung) for number, area in enumerate(areas)]
    renditions += more
    trial_plan = replace(
        plan,
        codec="h264",
        preset="fast",
        spans=(Span(segments, (Tile(Area(0, 0, *plan.size), tuple(renditions)),)),),
    )
    (checkpoints := Checkpoints(scratch)).folder.mkdir()
    return Encoder(trial_plan, checkpoints, usable_jobs(trial_plan), advance).run()


def encode_trials(
    plan: EncodingPlan, cells: Cells, segments: range, scratch: Path, advance: Advance
) -> Iterator[TrialEncoding]:
    areas = cells.areas(cells.grid(1))
    whole = Rendition("whole", (plan.filmed.crop,), plan.filmed[2:], _h264_rung(plan, -1))
    blank = Rendition("blank", (areas[0].crop, "lutyuv=y=128:u=128:v=128"), areas[0][2:], whole.rung)
    lowest = whole._replace(id="lowest", rung=_h264_rung(plan, 0)) if len(plan.ladder) > 1 else whole
    sizes = measure(plan, areas, segments, scratch, advance, list(dict.fromkeys([blank, whole, lowest])))
    for position, segment in enumerate(segments):
        encoded = b"".join((scratch / "whole" / name).read_bytes() for name in ("init.mp4", f"{segment + 1}.m4s"))
        own = np.array([sizes[str(number)][position] for number in range(len(areas))], float).reshape(cells.shape[::-1])
        whole_size, lowest_size, blank_size = (sizes[each.id][position] for each in (whole, lowest, blank))
        yield TrialEncoding(own, whole_size, lowest_size, blank_size, _crossing_vectors(encoded, cells))


def _h264_rung(plan: EncodingPlan, quality: int) -> Rung:
    rung = plan.ladder[quality]
    return rung if plan.codec == "h264" and rung.crf else Rung(CODECS["h264"].ladder[quality])


def _crossing_vectors(encoded: bytes, cells: Cells) -> Ints:
    """Those that reach into another cell, which a cut between the two would break."""
    found = [np.empty((6, 0), int)]
    column_of, row_of = (np.repeat(np.arange(len(edges) - 1), np.diff(edges)) for edges in cells.edges)
    with av.open(io.BytesIO(encoded), "r") as container:
        (stream := container.streams.video[0]).codec_context.options = {"flags2": "+export_mvs"}
        for frame in container.decode(stream):
            if (exported := frame.side_data.get("MOTION_VECTORS")) is None:
                continue
            vectors, spans = exported.to_ndarray(), []
            for cell_of, axis, side in ((column_of, "x", "w"), (row_of, "y", "h")):
                centre = vectors[f"dst_{axis}"].astype(int)
                half = vectors[side].astype(int) // 2
                source = centre + vectors[f"motion_{axis}"] / vectors["motion_scale"]
                pixels = centre, np.floor(source - half).astype(int), np.ceil(source + half).astype(int) - 1
                own, first, last = (cell_of.take(each, mode="clip") for each in pixels)
                spans.append((own, np.minimum(own, first), np.maximum(own, last) + 1))
            (column, left, right), (row, top, bottom) = spans
            found.append(np.array([row, column, left, top, right, bottom])[:, (right - left) * (bottom - top) > 1])
    return np.hstack(found)
