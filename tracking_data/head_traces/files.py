"""Head traces of one video, from a file or from all the files below a folder."""

import re
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from host_system.errors import ViewaheadError
from tiled_dash.geometry.traces import HeadTrace
from tracking_data.angle_columns import AngleUnit
from tracking_data.head_traces.columns import TraceColumns, choose_columns, column_called, with_given_units
from tracking_data.head_traces.options import NO_COLUMN, ReadingReport, TraceOptions, listed
from tracking_data.head_traces.table import column_argument, traces_in
from tracking_data.table import Table, read_table

_NOT_TRACES = re.compile(r"^([.~]|readme|licen[cs]e|thumbs\.db$|desktop\.ini$|__macosx$)|\.md$", re.IGNORECASE)
_VIDEO_IN_PATH = re.compile(r"(?<![a-z])(?:video|vid|clip|movie|scene)(?:[ _-]?\d+|[ _-]?[a-z](?![a-z]))", re.I)
_PATH = "path"  # in --where, a file's path below the folder
_POOLING_ADVICE = f"--columns video={NO_COLUMN} takes them all as one video's"


def read_traces(path: Path, angles: AngleUnit | None = None) -> list[HeadTrace]:
    return read_with_report(path, TraceOptions(angles))[0]


def read_with_report(path: Path, options: TraceOptions) -> tuple[list[HeadTrace], ReadingReport]:
    report = ReadingReport()
    traces = list[HeadTrace]()
    videos = dict[str, None]()
    files = {path: _stem(path)}
    if path.is_dir():
        files = _files_below(path, options, report)
        options = replace(options, where=tuple(each for each in options.where if each[0] != _PATH))
    unmatched = ""
    for file, default_viewer in files.items():
        table = with_given_units(read_table(file), options)
        columns = choose_columns(table, options)
        for title, value in options.where:
            labels = table.labels(column := column_called(table, title))
            if labels and value not in labels:
                unmatched = f"no row of {path} has {value!r} in {table.quoted_title(column)}: it has {listed(labels)}"
            table = table.only(np.array([label == value for label in labels], dtype=bool))
        if table.rows:
            _check_one_video(path, table, columns, videos)
            own = traces_in(table, columns, default_viewer, options, report)
            traces += sorted(own, key=lambda trace: _natural(trace.viewer))
    if not traces:
        raise ViewaheadError(unmatched or f"{path} has no row with a time and a direction")
    return _with_distinct_names(traces), report


def select_viewers(traces: Sequence[HeadTrace], choice: str) -> list[HeadTrace]:
    """`choice` lists names and ranges of numbers: `1-43,47,ann`. A viewer comes with all their traces."""
    chosen: list[HeadTrace] = []
    for item in (part.strip() for part in choice.split(",")):
        matching = [trace for trace in traces if item in (trace.viewer, viewer_of(trace))]
        if not matching and (span := re.fullmatch(r"(\d+)-(\d+)", item)):
            matching = [
                trace
                for trace in traces
                if viewer_of(trace).isdecimal() and int(span[1]) <= int(viewer_of(trace)) <= int(span[2])
            ]
        if not matching:
            raise ViewaheadError(
                f"no viewer matches {item!r}: the traces have {traces[0].viewer!r} to {traces[-1].viewer!r}"
            )
        chosen += [trace for trace in matching if trace not in chosen]
    return chosen


def viewer_of(trace: HeadTrace) -> str:
    """Without the number of a further trace."""
    return re.sub(r" \(trace \d+\)$", "", trace.viewer)


def _with_distinct_names(traces: Sequence[HeadTrace]) -> list[HeadTrace]:
    counts, named = Counter[str](), []
    for trace in traces:
        counts[trace.viewer] += 1
        number = counts[trace.viewer]
        named.append(trace if number == 1 else replace(trace, viewer=f"{trace.viewer} (trace {number})"))
    return named


def _check_one_video(path: Path, table: Table, columns: TraceColumns, videos: dict[str, None]) -> None:
    """`videos` gathers those of a folder's files, in order."""
    if columns.video is None:
        return
    videos.update(dict.fromkeys(filter(None, table.labels(columns.video))))
    if len(videos) > 1:
        choice = shlex.quote(f"{column_argument(table, columns.video)}={next(iter(videos))}")
        raise ViewaheadError(
            f"{path} has traces of several videos: the column {table.quoted_title(columns.video)} holds "
            f"{listed(videos)}. Choose one, as in --where {choice}; {_POOLING_ADVICE}"
        )


def _files_below(folder: Path, options: TraceOptions, report: ReadingReport) -> dict[Path, str]:
    """Each with the name of its viewer, should it have no column for that."""
    names = [
        file.relative_to(folder)
        for file in folder.rglob("*")
        if file.is_file() and not any(map(_NOT_TRACES.search, file.relative_to(folder).parts))
    ]
    if not names:
        raise ViewaheadError(f"the folder {folder} has no trace files")
    names.sort(key=lambda name: _natural(str(name)))
    patterns = [value for title, value in options.where if title == _PATH]
    chosen = [name for name in names if all(fnmatchcase(str(name), pattern) for pattern in patterns)]
    if not chosen:
        raise ViewaheadError(f"no file of {folder} matches {listed(patterns)}: it has {listed(map(str, names), 4)}")
    if "video" not in options.columns:
        _check_paths_name_one_video(folder, chosen, report)
    return {folder / name: str(name.with_name(_stem(name))) for name in chosen}


def _check_paths_name_one_video(folder: Path, names: Sequence[Path], report: ReadingReport) -> None:
    """Data sets have a file for each viewer and video, and only its path says which."""
    matches = [match for name in names if (match := _VIDEO_IN_PATH.search(str(name)))]
    if len({match[0].lower() for match in matches}) > 1:
        first = matches[0]
        # With the character after it, video_1 does not match video_10.
        choice = shlex.quote(f"{_PATH}=*{first.string[first.start() : first.end() + 1]}*")
        raise ViewaheadError(
            f"{folder} has traces of several videos: its paths name {listed(match[0] for match in matches)}. "
            f"Choose one, as in --where {choice}; {_POOLING_ADVICE}"
        )
    # Each of several words with each of several others, as diving_user01 to coaster_user50.
    words = [re.split(r"[/ _-]+", str(name.with_name(_stem(name)))) for name in names]
    repeating = [place for place in zip(*words, strict=False) if 1 < len(set(place)) <= len(names) / 2]
    if len(set(repeating)) > 1 and len(set(zip(*repeating, strict=True))) > max(map(len, map(set, repeating))):
        report.warn(
            folder,
            f"the paths vary in two ways, as for viewers and videos, and all are taken as one video's. "
            f"Choose files with --where '{_PATH}=PATTERN'; --columns video={NO_COLUMN} confirms this reading",
        )


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _natural(name: str) -> list[tuple[int, str]]:
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", name)]
