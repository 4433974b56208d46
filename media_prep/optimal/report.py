"""A page that pictures the chosen layouts over the video and its audience's attention."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import jinja2
import numpy as np
from PIL import Image

from media_prep.annotation.preview import draw_tiles, frame_at
from media_prep.encoding.plan import EncodingPlan
from media_prep.optimal.cells import Cells
from media_prep.optimal.planning import GRID_SIDES

REPORT = "layouts.html"
_MOST_PICTURES = 8


def comparison(cells: Cells, spans: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Storage and expected download of each way to tile, as shares of the untiled video."""
    totals = {name: np.sum([span["costs"][name] for span in spans], axis=0) for name in spans[0]["costs"]}
    rows: list[tuple[str, str, Any]] = [
        ("Optimal", "optimal", np.mean([len(span["blocks"][0]) for span in spans])),
        ("Untiled", "untiled", 1),
    ]
    rows += [(f"Grid of {side * cells.side} pixels", f"grid {side}", cells.grid(side).shape[1]) for side in GRID_SIDES]
    return [
        {
            "layout": title,
            "tiles": float(tiles),
            **dict(zip(("storage", "download"), (totals[name] / totals["untiled"]).tolist(), strict=True)),
        }
        for title, name, tiles in rows
    ]


def render_report(plan: EncodingPlan, cells: Cells, spans: Sequence[dict[str, Any]], *, skips_hidden: bool) -> bytes:
    pictures = []
    for span in spans[:: -(-len(spans) // _MOST_PICTURES)]:
        start, end = (min(plan.source.seconds, each * plan.segment_duration) for each in span["segments"])
        frame = frame_at(plan.source, start)
        x, y, width, height = np.rint(np.divide(plan.filmed, plan.size * 2) * (frame.size * 2)).astype(int).tolist()
        attention = Image.fromarray((np.array(span["attention"]) * 150).astype(np.uint8))
        heat = Image.new("L", frame.size)
        heat.paste(attention.resize((width, height), Image.Resampling.BICUBIC), (x, y))
        frame = Image.composite(Image.new("RGB", frame.size, "#ff3b1f"), frame.point(lambda level: level * 0.8), heat)
        draw_tiles(frame, cells.layout(np.array(span["blocks"])))
        frame.save(content := io.BytesIO(), "JPEG", quality=80)
        pictures.append((start, end, len(span["blocks"][0]), base64.b64encode(content.getvalue()).decode()))
    pages = jinja2.Environment(loader=jinja2.PackageLoader("media_prep.optimal", "."), autoescape=True)
    page = pages.get_template("report.html.j2").render(
        title=plan.source.path.name, rows=comparison(cells, spans), pictures=pictures, skips_hidden=skips_hidden
    )
    return page.encode(errors="replace")
