"""Which columns of a table of head traces hold what: as the user says, by a data set's layout, or by their names."""

import re
from dataclasses import replace
from typing import Literal, NamedTuple

from host_system.errors import ViewaheadError
from tracking_data.head_traces.options import NO_COLUMN, TraceOptions, listed
from tracking_data.table import Table, name_and_unit


def _with_suffixes(nouns: str) -> tuple[str, ...]:
    suffixes = ("", "id", "name", "no", "nr", "num", "number", "index", "idx")
    return tuple(noun + suffix for noun in nouns.split() for suffix in suffixes)


_VIDEO_NOUNS = "video vid clip movie film stimulus stimuli stim content scene sequence media asset"
VIDEO_NAMES = (
    *_with_suffixes(_VIDEO_NOUNS),
    *(noun + part for noun in _VIDEO_NOUNS.split() for part in ("title", "label", "file", "filename", "path", "url")),
    "title",
)
_VIDEO_FILE = re.compile(r".+\.(?:mp4|m4v|mkv|mov|webm|avi|mpd|m3u8)", re.IGNORECASE)
_VIEWER_NAMES = (*_with_suffixes("viewer user participant subject subj observer person tester"), "uid", "pid")
# These may as well number the rows, so they count only if their values repeat.
_DOUBTFUL_VIEWER_NAMES = ("id", "name", "sid", "uuid", *_with_suffixes("session client device player"))
FRAME_NAMES = (*_with_suffixes("frame"), "noframes")
# The video's own time goes before that of a clock.
_VIDEO_TIME_NAMES = ("playbacktime", "mediatime", "videotime")
_OTHER_TIME_NAMES = ("time", "t", "timestamp", "seconds", "sec", "ts", "pts", "elapsed", "elapsedtime", "datetime")
_TIME_NAMES = (*_VIDEO_TIME_NAMES, *_OTHER_TIME_NAMES, *FRAME_NAMES)
_UNITY_NAMES = ("eulerx", "euleranglesx", "eulery", "euleranglesy")
_ANGLE_FORMS = ("{}", "cal{}", "head{}", "hmd{}", "{}angle")
_YAW_NAMES = (*(form.format("yaw") for form in _ANGLE_FORMS), "longitude", "lon", "azimuth", *_UNITY_NAMES[2:])
_PITCH_NAMES = (*(form.format("pitch") for form in _ANGLE_FORMS), "latitude", "lat", "elevation", *_UNITY_NAMES[:2])
_QUATERNION_W = re.compile(r"(q|.*(?:quat|quaternion|rot|rotation|orientation))w")


class TraceColumns(NamedTuple):
    time: int
    direction: tuple[int, ...]
    """Yaw and pitch; or x, y, z and, of a quaternion, w."""
    kind: Literal["angles", "unity angles", "lo", "quaternion", "wu", "corbillon", "nasrabadi"]
    viewer: tuple[int, ...] = ()
    video: int | None = None

    def unused(self, table: Table) -> list[int]:
        used = {self.time, *self.direction, *self.viewer, self.video}
        return [column for column in range(table.width) if column not in used]


def choose_columns(table: Table, options: TraceOptions) -> TraceColumns:
    columns = _pose_columns(table, options)
    viewer = _viewer_columns(table, options)
    if "video" not in options.columns:
        video = _video_column(table)
    else:
        video = None if options.columns["video"] == NO_COLUMN else column_called(table, options.columns["video"])
    return columns._replace(viewer=viewer, video=None if video in (*viewer, columns.time) else video)


def column_called(table: Table, title: str) -> int:
    """By its title, in any case and with or without its unit; or by its number from 1."""
    if table.titles.count(title) == 1:
        return table.titles.index(title)
    if title.isdecimal() and len(title) < 6 and 1 <= int(title) <= table.width:
        return int(title) - 1
    if (column := table.find(name_and_unit(title)[0] or title)) is None:
        raise ViewaheadError(f"{table.path} has no column named {title!r}: {_what_it_has(table)}")
    return column


def with_given_units(table: Table, options: TraceOptions) -> Table:
    """A unit after a column in the options, as in `yaw=lon (rad)`, replaces that of the header."""
    units = list(table.units or [""] * table.width)
    for role in ("time", "yaw", "pitch"):
        if unit := name_and_unit(options.columns.get(role, ""))[1]:
            units[_given_column(table, options.columns[role])] = unit
    return replace(table, units=tuple(units))


def _given_column(table: Table, title: str) -> int:
    name = name_and_unit(title)[0]
    return column_called(table, name if name.isdecimal() else title)


def _pose_columns(table: Table, options: TraceOptions) -> TraceColumns:
    angles_given = "yaw" in options.columns or "pitch" in options.columns
    if not table.names and not angles_given:
        time = _given_column(table, options.columns.get("time", "1"))
        if table.width == 8:  # its quaternion flips pitch, so the vector is used
            return TraceColumns(time, (5, 6, 7), "nasrabadi")
        if table.width == 6:
            return TraceColumns(time, (3, 4, 5, 2), "corbillon")
        raise ViewaheadError(
            f"{table.path} is in no known trace format: add a header row such as viewer,time,yaw,pitch, "
            "or number the columns as in --columns time=1,yaw=2,pitch=3"
        )
    time = _column_for("time", _TIME_NAMES, table, options)
    if not angles_given and (quaternion := _quaternion(table)):
        if table.names[quaternion[0]] == "unitquaternionx":
            return TraceColumns(time, quaternion, "wu")
        if table.find(*_YAW_NAMES) is None:
            return TraceColumns(time, quaternion, "quaternion")
    yaw = _column_for("yaw", _YAW_NAMES, table, options)
    pitch = _column_for("pitch", _PITCH_NAMES, table, options)
    if len({time, yaw, pitch}) < 3:
        raise ViewaheadError(f"{table.path}: time, yaw and pitch need a column each; check --columns")
    further = [name for name in table.names if re.fullmatch(rf"{table.names[yaw]}\d+", name)]
    if further and not angles_given:
        raise ViewaheadError(
            f"{table.path} has several columns of yaw, as for several viewers: give each viewer rows of their own, "
            f"or choose one with --columns yaw={yaw + 1},pitch={pitch + 1}"
        )
    if "calyaw" in table.names and "noframes" in table.names:
        return TraceColumns(time, (yaw, pitch), "lo")
    from_unity = bool(table.names) and table.names[pitch] in _UNITY_NAMES
    return TraceColumns(time, (yaw, pitch), "unity angles" if from_unity else "angles")


def _column_for(role: str, names: tuple[str, ...], table: Table, options: TraceOptions) -> int:
    if role in options.columns:
        return _given_column(table, options.columns[role])
    if (column := table.find(*names)) is not None:
        return column
    if len(alike := [column for column, name in enumerate(table.names) if name.endswith(role)]) == 1:
        return alike[0]
    raise ViewaheadError(
        f"{table.path} has no column named {role!r}: {_what_it_has(table)}; say which with --columns {role}=COLUMN"
    )


def _quaternion(table: Table) -> tuple[int, ...]:
    for name in table.names:
        if (match := _QUATERNION_W.fullmatch(name)) and all(match[1] + axis in table.names for axis in "xyz"):
            return tuple(table.require(match[1] + axis) for axis in "xyzw")
    return ()


def _video_column(table: Table) -> int | None:
    """Of those that may name the video, one that names several."""
    by_name = [table.names.index(name) for name in VIDEO_NAMES if name in table.names]
    by_value = [
        column for column, cell in enumerate(table.rows[0] if table.rows else ()) if _VIDEO_FILE.fullmatch(cell)
    ]
    candidates = by_name + by_value
    varying = [column for column in candidates if len(set(table.texts(column)) - {""}) > 1]
    return next(iter(varying + candidates), None)


def _viewer_columns(table: Table, options: TraceOptions) -> tuple[int, ...]:
    if (given := options.columns.get("viewer")) is not None:
        return () if given == NO_COLUMN else tuple(column_called(table, title.strip()) for title in given.split("+"))
    if (column := table.find(*_VIEWER_NAMES)) is not None:
        return (column,)
    for name in _DOUBTFUL_VIEWER_NAMES:
        if (column := table.find(name)) is not None:
            labels = set(table.texts(column))
            if 1 < len(labels) <= len(table.rows) / 2 and "" not in labels:
                return (column,)
    return ()


def _what_it_has(table: Table) -> str:
    if not table.names:
        return f"it has no header row, and {table.width} columns"
    return f"its columns are {listed(filter(None, table.titles), 24)}"
