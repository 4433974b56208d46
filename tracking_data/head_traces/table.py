"""The head traces in one table. Two viewers, or two viewings, never become one trace."""

import re
import shlex
from collections.abc import Sequence

import numpy as np

from host_system.errors import ViewaheadError
from tiled_dash.geometry.sphere import Ints, to_vector
from tiled_dash.geometry.traces import HeadTrace
from tracking_data.head_traces.columns import TraceColumns
from tracking_data.head_traces.continuity import Samples
from tracking_data.head_traces.options import NO_COLUMN, ReadingReport, TraceOptions, listed
from tracking_data.head_traces.poses import TIME_UNIT_ADVICE, Times, read_directions, read_times, tracked_rows
from tracking_data.table import Table

_LONGEST_GAP = 10.0  # seconds between two samples
_LONGEST_CLOCK_GAP = 60.0
_MOST_VIEWINGS = 1000  # of one viewer
_SHORTEST_REAL_TRACE = 10  # rows
_ABOUT_THE_VIEWER = re.compile(r"^age|sex|gender|glasses|handed|experience|country|device|headset|hmd|session")
_ADVICE = "name the viewers' column with --columns viewer=COLUMN, or give each viewer and video a file"


def traces_in(
    table: Table, columns: TraceColumns, default_viewer: str, options: TraceOptions, report: ReadingReport
) -> list[HeadTrace]:
    """A viewer who watched several times has as many traces, of the same name."""
    table = _tracked(table, columns, report)
    if not table.rows:
        return []
    times = read_times(table, columns, options)
    directions = read_directions(table, columns, options, report)
    samples = Samples(times.seconds, to_vector(directions.yaw, directions.pitch))
    if "viewer" not in options.columns:
        columns = _with_unnamed_viewer_column(table, columns, samples, report)
    rows_of = _without_lone_rows(table, _rows_by_label(table, columns.viewer), report)
    if "video" not in options.columns:
        _check_groups(table, columns, list(rows_of.values()), report)
    traces = []
    for viewer, own_rows in rows_of.items():
        viewer_is_known = bool(columns.viewer) or "viewer" in options.columns
        for viewing in _viewings(table, own_rows, samples, times, report):
            _check_one_head(table, viewing, samples, viewer_is_known, report)
            rows = viewing[np.unique(times.seconds[viewing], return_index=True)[1]]
            _check_sampling(table, rows, times, report)
            time = times.seconds[rows] - (times.seconds[rows[0]] if times.by_clock else 0)
            traces.append(HeadTrace(viewer or default_viewer, time, directions.yaw[rows], directions.pitch[rows]))
    if times.by_clock:
        report.warn(table.path, "time is that of a clock, so each viewer's first row is taken as the video's start")
    report.columns[_description(table, columns, times.description, directions.description)] += 1
    return traces


def column_argument(table: Table, column: int) -> str:
    """As --columns and --where take it."""
    return table.names[column] if table.names and table.names[column] else str(column + 1)


def _tracked(table: Table, columns: TraceColumns, report: ReadingReport) -> Table:
    tracked = tracked_rows(table, columns)
    report.skipped_rows += int((~tracked).sum())
    kept = table.only(tracked)
    if not kept.rows:
        report.warn(table.path, "no row has a time and a direction, so the file is left out")
    elif len(columns.viewer) == 1 and kept is not table:
        lost = set(table.labels(columns.viewer[0])) - set(kept.labels(columns.viewer[0]))
        if lost := set(filter(None, lost)):
            report.warn(table.path, f"viewer {listed(sorted(lost))} has no row with a direction, and is left out")
    return kept


def _rows_by_label(table: Table, columns: Sequence[int]) -> dict[str, Ints]:
    if not columns:
        return {"": np.arange(len(table.rows))}
    rows_of: dict[str, list[int]] = {}
    for row, labels in enumerate(zip(*map(table.identifiers, columns), strict=True)):
        rows_of.setdefault("/".join(labels), []).append(row)
    return {label: np.array(rows) for label, rows in rows_of.items()}


def _without_lone_rows(table: Table, rows_of: dict[str, Ints], report: ReadingReport) -> dict[str, Ints]:
    """Among real traces, a name with one row is a spreadsheet's mean or a damaged line."""
    if max(map(len, rows_of.values())) < _SHORTEST_REAL_TRACE:
        return rows_of
    if lone := [viewer for viewer, rows in rows_of.items() if len(rows) == 1]:
        report.warn(table.path, f"viewer {listed(lone)} has only one row, and is left out")
    return {viewer: rows for viewer, rows in rows_of.items() if len(rows) > 1}


def _check_groups(table: Table, columns: TraceColumns, viewers: list[Ints], report: ReadingReport) -> None:
    """Where each video had viewers of its own, nothing but a column shows that there were several."""
    for column in columns.unused(table) if len(viewers) > 1 else ():
        if table.names and _ABOUT_THE_VIEWER.search(table.names[column]):
            continue
        labels = np.array(table.labels(column))
        values = [str(labels[rows[0]]) for rows in viewers]
        if len(set(values)) > 1 and all((labels[rows] == labels[rows[0]]).all() for rows in viewers):
            choice = shlex.quote(f"{column_argument(table, column)}={values[0]}")
            report.warn(
                table.path,
                f"the viewers differ in {table.quoted_title(column)} ({listed(values, 4)}), and all are taken as one "
                f"video's. If it names the video, choose one, as in --where {choice}; "
                f"--columns video={NO_COLUMN} confirms this reading",
            )


def _with_unnamed_viewer_column(
    table: Table, columns: TraceColumns, samples: Samples, report: ReadingReport
) -> TraceColumns:
    """A column that tells viewings apart names the viewers if no other does. Else only the user knows what it is."""
    groups = list(_rows_by_label(table, columns.viewer).values())
    if not (parting := _parting_columns(table, columns.unused(table), groups, samples)):
        return columns
    names = [column_argument(table, column) for column in parting]
    choice = shlex.quote(f"{names[0]}={table.labels(parting[0])[0]}")
    if not columns.viewer and len(parting) == 1:
        report.warn(
            table.path,
            f"{table.quoted_title(parting[0])} tells the traces apart, and is taken for the viewer. "
            f"--columns viewer={names[0]} confirms that; if it is the video, choose one, as in --where {choice}",
        )
        return columns._replace(viewer=tuple(parting))
    viewer = "+".join([*(column_argument(table, column) for column in columns.viewer), *names])
    raise ViewaheadError(
        f"{table.path} has several traces {'of one viewer' if columns.viewer else 'in it'}, told apart by "
        f"{' and '.join(map(table.quoted_title, parting))}. For different videos, choose one, as in --where {choice}; "
        f"if all are of the same video, add --columns viewer={viewer}"
    )


def _parting_columns(table: Table, unused: list[int], groups: list[Ints], samples: Samples) -> list[int]:
    """The column, or else the two, whose values part the groups into single viewings."""
    labels: dict[int, Ints] = {}
    for column in unused:
        values, numbered = np.unique(table.labels(column), return_inverse=True)
        if 1 < len(values) <= min(0.75 * len(table.rows), 10 * _MOST_VIEWINGS) and "" not in values:
            labels[column] = numbered
    if not labels:
        return []
    # Fewest values first: a measurement that repeats may part the rows too, but into many more pieces.
    candidates = sorted(labels, key=lambda column: int(labels[column].max()))
    if not (mixed := [rows for rows in groups if not samples.are_one_viewing(rows)]):
        few_valued = [column for column in candidates if labels[column].max() < _MOST_VIEWINGS]
        return [
            column for column in few_valued if any(samples.are_parted_by(rows, labels[column][rows]) for rows in groups)
        ][:1]
    pairs = [[first, second] for first in candidates[:4] for second in candidates[:4] if first < second]
    for choice in [*([column] for column in candidates), *pairs]:
        combined = np.unique([labels[column] for column in choice], axis=1, return_inverse=True)[1].ravel()
        if all(_parts_into_viewings(rows, combined[rows], samples) for rows in mixed):
            return choice
    return []


def _parts_into_viewings(rows: Ints, labels: Ints, samples: Samples) -> bool:
    values = np.unique(labels)
    # There can be no more heads than rows of one moment, or than times that time starts again.
    at_once = int(np.unique(samples.time[rows], return_counts=True)[1].max())
    in_turn = len(samples.viewings(rows))
    if in_turn > 1 and len(values) > 2 * max(in_turn, at_once):
        return False
    parts = [rows[labels == value] for value in values]
    lasting = sum(np.ptp(samples.time[part]) > 0 for part in parts)
    return len(parts) > 1 and 2 * lasting >= len(parts) and all(map(samples.are_one_viewing, parts))


def _viewings(table: Table, rows: Ints, samples: Samples, times: Times, report: ReadingReport) -> list[Ints]:
    viewings = samples.viewings(rows)
    if len(viewings) > _MOST_VIEWINGS or any(len(viewing) == 1 for viewing in viewings[1:]):
        raise table.error_at(int(viewings[1][0]), f"time keeps going back, as in the rows of several heads; {_ADVICE}")
    for viewing in viewings[1:]:
        report.warn(
            f"{table.path}, line {table.lines[viewing[0]]}",
            "time starts again, so a new trace begins. If it is of another video, give each video a file",
        )
    report.skipped_rows += len(rows) - sum(map(len, viewings))
    if times.by_clock:
        ordered = rows[np.argsort(times.seconds[rows], kind="stable")]
        if (pauses := np.diff(times.seconds[ordered]) > _LONGEST_CLOCK_GAP).any():
            raise table.error_at(
                int(ordered[pauses.argmax() + 1]),
                f"the clock jumps by over a minute, so the time into the video is unknown; {_ADVICE}",
            )
    return viewings


def _check_one_head(table: Table, rows: Ints, samples: Samples, viewer_is_known: bool, report: ReadingReport) -> None:
    if not samples.are_interleaved(rows):
        return
    problem = "from here on the rows jump between directions as no one head can"
    if not viewer_is_known or len(np.unique(samples.time[rows])) < len(rows):
        raise table.error_at(int(rows[0]), f"{problem}; {_ADVICE}")
    report.warn(f"{table.path}, line {table.lines[rows[0]]}", f"{problem}; check the columns and units")


def _check_sampling(table: Table, rows: Ints, times: Times, report: ReadingReport) -> None:
    gaps = np.diff(times.seconds[rows])
    if len(gaps) < 2:
        return
    usual = float(np.median(gaps))
    if usual > _LONGEST_GAP and not times.unit_is_stated:
        raise table.error_at(int(rows[1]), f"samples are over {_LONGEST_GAP:g} s apart; {TIME_UNIT_ADVICE}")
    if usual > 2 and not times.unit_is_stated:
        report.warn(table.path, f"samples are over 2 s apart; {TIME_UNIT_ADVICE}")
    elif gaps.max() > max(_LONGEST_GAP, 2 * usual):
        report.warn(
            f"{table.path}, line {table.lines[rows[gaps.argmax() + 1]]}",
            f"over {_LONGEST_GAP:g} s have no sample; the head is taken to turn evenly meanwhile",
        )


def _description(table: Table, columns: TraceColumns, time: str, direction: str) -> str:
    viewer = " and ".join(map(table.quoted_title, columns.viewer)) or "the file's name"
    parts = [f"viewer from {viewer}", time, direction]
    if unused := [table.titles[column] for column in columns.unused(table) if table.names and table.names[column]]:
        parts.append(f"not used: {listed(unused)}")
    return "; ".join(parts)
