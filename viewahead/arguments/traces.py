"""The flags that say how to read head traces, and a summary of what was read."""

import argparse
import logging
import re
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

from tiled_dash.geometry.traces import HeadTrace
from tracking_data.head_traces.files import read_with_report, select_viewers, viewer_of
from tracking_data.head_traces.options import ROLES, ReadingReport, TraceOptions
from viewahead import output

log = logging.getLogger(__name__)

TraceSummary: TypeAlias = dict[str, Any]


def add_reading(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--columns",
        type=_columns,
        action="extend",
        metavar="ROLE=COLUMN,…",
        help=f"Which column, by title or number, holds the {', '.join(ROLES)}: viewer=subject+trial,yaw=3.",
    )
    group.add_argument(
        "--where",
        type=_condition,
        action="append",
        metavar="COLUMN=VALUE",
        help="Only these rows, such as video=diving. Of a folder, only these files: 'path=*/video_0.csv'.",
    )
    group.add_argument("--time-unit", type=_time_unit, metavar="UNIT", help="s, ms, us, ns, or frames as in 30fps.")
    group.add_argument(
        "--pitch",
        choices=("up", "down", "from-top"),
        help="Which way pitch grows: up from level (the default), down as in Unity, or down from 0 at the top.",
    )


def read_views(arguments: argparse.Namespace, path: Path) -> tuple[list[HeadTrace], TraceSummary]:
    """All the viewers, whichever --viewers chooses. Says what it took them for, or leaves that to the JSON."""
    options = TraceOptions(
        arguments.angles,
        arguments.time_unit,
        arguments.pitch,
        dict(arguments.columns or ()),
        tuple(arguments.where or ()),
    )
    traces, report = read_with_report(path, options)
    chosen = chosen_viewers(arguments, traces)
    if not arguments.json:
        for line in _summary_lines(arguments, path, traces, report):
            output.say(line)
    for warning in report.warning_lines():
        log.warning("%s", "".join(each if each.isprintable() else "?" for each in warning))
    trace_summary = {
        "path": str(path),
        "viewers": len(set(map(viewer_of, chosen))),
        "traces": len(chosen),
        "shortest_seconds": min(_lengths(chosen)),
        "longest_seconds": max(_lengths(chosen)),
        "skipped_rows": report.skipped_rows,
        "columns": list(report.columns),
    }
    return [trace.turned(arguments.yaw_offset, arguments.mirror) for trace in traces], trace_summary


def chosen_viewers(arguments: argparse.Namespace, traces: list[HeadTrace]) -> list[HeadTrace]:
    return select_viewers(traces, arguments.viewers) if arguments.viewers else traces


def _summary_lines(
    arguments: argparse.Namespace, path: Path, traces: list[HeadTrace], report: ReadingReport
) -> list[str]:
    chosen = chosen_viewers(arguments, traces)
    viewers = len(set(map(viewer_of, chosen)))
    all_viewers = len(set(map(viewer_of, traces)))
    headline = f"Read {path}: {output.counted(viewers, 'viewer')}"
    if viewers < all_viewers:
        headline += f" of {all_viewers:,}"
    if len(chosen) > viewers:
        headline += f" in {len(chosen):,} traces"
    headline += f", {_length(chosen)}"
    if report.skipped_rows:
        headline += f"; skipped {output.counted(report.skipped_rows, 'row')} without a usable time or direction"
    lines = [headline]
    for taken, files in report.columns.most_common():
        lines.append(f"  in {output.counted(files, 'file')}: {taken}" if path.is_dir() else f"  {taken}")
    if arguments.mirror or arguments.yaw_offset:
        lines.append(f"  yaw {'mirrored, then ' if arguments.mirror else ''}turned by {arguments.yaw_offset:g}°")
    return lines


def _lengths(traces: Sequence[HeadTrace]) -> list[float]:
    return [round(trace.end - float(trace.time[0]), 6) for trace in traces]


def _length(traces: Sequence[HeadTrace]) -> str:
    lengths = _lengths(traces)
    shortest, longest = f"{min(lengths):,.1f}", f"{max(lengths):,.1f}"
    text = f"{longest} s" if shortest == longest else f"{shortest} to {longest} s"
    if len(traces) > 1:
        text += " each"
    if (start := min(float(trace.time[0]) for trace in traces)) >= 1:
        text += f", from second {start:,.0f} of the video"
    if rates := [(len(trace.time) - 1) / length for trace, length in zip(traces, lengths, strict=True) if length]:
        text += f", at {statistics.median(rates):.3g} Hz"
    return text


def _condition(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise argparse.ArgumentTypeError(f"must be a column and a value, such as video=diving, not {text!r}")
    return name, value


def _columns(text: str) -> list[tuple[str, str]]:
    columns = []
    for item in text.split(","):
        role, _, title = (part.strip() for part in item.partition("="))
        if role not in ROLES or not title:
            raise argparse.ArgumentTypeError(f"must be ROLE=COLUMN with a role of {', '.join(ROLES)}, not {item!r}")
        columns.append((role, title))
    return columns


def _time_unit(text: str) -> str:
    unit = text.lower().replace(" ", "")
    if not re.fullmatch(r"[mun]?s|[1-9]\d{0,3}(\.\d+)?fps", unit):
        raise argparse.ArgumentTypeError(f"must be s, ms, us, ns, or a frame rate such as 30fps, not {text!r}")
    return unit
