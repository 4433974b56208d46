"""The time and the head's direction in each row of a table of head traces."""

import math
import re
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from host_system.errors import ViewaheadError
from tiled_dash.geometry.sphere import Bools, Floats, to_angles, wrap_yaw
from tracking_data.angle_columns import read_angles
from tracking_data.head_traces.columns import FRAME_NAMES, TraceColumns
from tracking_data.head_traces.options import ReadingReport, TraceOptions
from tracking_data.table import UNITS_PER_SECOND, Table, parse_number

TIME_UNIT_ADVICE = "for milliseconds, add --time-unit ms or name the column 'time (ms)'"
_LO_FRAME_RATE = 30  # Lo et al. logged one row per frame of 30 fps videos
_LONGEST_VIDEO = 2 * 86400  # seconds; more means that the column holds dates, or another unit
_UNIX_TIMES = (1e9, 4e9)  # the years 2001 to 2096
_HOURS_MINUTES_SECONDS = re.compile(r"(?:(\d{1,2}):)?(\d{1,3}):(\d\d(?:[.,]\d{1,9})?)")
_TRACKED_NAMES = ("tracked", "istracked", "tracking", "trackingvalid", "posevalid", "valid", "isvalid")
_FALSE = re.compile(r"0(?:[.,]0+)?|false|no|lost", re.IGNORECASE)
_NINES = re.compile(r"-?9{3,}(?:[.,][09]+)?")
_DATA_SETS = {"wu": "Wu 2017", "corbillon": "Corbillon 2017", "nasrabadi": "Nasrabadi 2019"}


class Times(NamedTuple):
    seconds: Floats
    description: str
    unit_is_stated: bool = True
    by_clock: bool = False
    """They tell the time of day, and not that of the video."""


class Directions(NamedTuple):
    yaw: Floats
    pitch: Floats
    description: str


def tracked_rows(table: Table, columns: TraceColumns) -> Bools:
    """Where tracking is lost, loggers write NaN or nothing, a quaternion of zeros, all nines, or a flag."""
    complete = table.complete([columns.time, *columns.direction])
    # A word in an incomplete row still shows that the column is not what it was taken for.
    for column in columns.direction:
        incomplete = table.only(~complete)
        incomplete.only(incomplete.complete([column])).numbers(column)
    if len(columns.direction) > 2:
        complete &= [any(parse_number(row[column]) != 0 for column in columns.direction) for row in table.rows]
    else:
        complete &= ~_matching(table, columns.direction[0], _NINES) | ~_matching(table, columns.direction[1], _NINES)
    if (flag := table.find(*_TRACKED_NAMES)) is not None:
        # Some loggers never set their flag.
        lost = _matching(table, flag, _FALSE)
        complete &= ~lost | lost.all()
    return complete


def _matching(table: Table, column: int, pattern: re.Pattern[str]) -> Bools:
    cells = table.texts(column)
    found = set(filter(pattern.fullmatch, set(cells)))
    return np.array([cell in found for cell in cells], dtype=bool)


def read_times(table: Table, columns: TraceColumns, options: TraceOptions) -> Times:
    column, title = columns.time, table.quoted_title(columns.time)
    if ":" in table.rows[0][column]:
        return _written_times(table, column)
    numbers = table.numbers(column)
    unit = options.time_unit or table.units[column]
    if columns.kind == "lo" and table.names[column] == "noframes":
        numbers, unit = numbers - 1, unit or f"{_LO_FRAME_RATE}fps"
    if not unit and table.names and table.names[column] in FRAME_NAMES:
        raise ViewaheadError(f"{table.path}: {title} counts frames; give their rate, as in --time-unit 30fps")
    for clock_unit in [unit] if unit in UNITS_PER_SECOND and unit else ["s", "ms", "us", "ns"]:
        seconds = numbers / UNITS_PER_SECOND[clock_unit]
        if _UNIX_TIMES[0] < seconds.min() and seconds.max() < _UNIX_TIMES[1]:
            return Times(seconds, f"time from {title} as Unix time in {clock_unit}", by_clock=True)
    if unit.endswith("fps") and (rate := parse_number(unit.removesuffix("fps"))) > 0:
        per_second, unit_name = rate, f"frames, {rate:g} a second"
    elif unit in UNITS_PER_SECOND:
        per_second = UNITS_PER_SECOND[unit]
        unit_name = "seconds" if UNITS_PER_SECOND[unit] == 1 else unit
    else:
        raise ViewaheadError(f"{table.path}: {title} is in {unit!r}; give --time-unit as s, ms, us, ns or 30fps")
    if (strange := np.abs(numbers) / per_second > _LONGEST_VIDEO).any():
        problem = f"time {numbers[strange][0]:g} is not {unit_name} into a video; {TIME_UNIT_ADVICE}"
        raise table.error_at(int(strange.argmax()), problem)
    return Times(numbers / per_second, f"time from {title} in {unit_name}", unit_is_stated=bool(unit))


def _written_times(table: Table, column: int) -> Times:
    seconds = np.array([_written_time(cell) for cell in table.texts(column)])
    if (wrong := np.isnan(seconds)).any():
        row = int(wrong.argmax())
        raise table.error_at(row, f"time {table.rows[row][column][:40]!r} is neither H:MM:SS.s nor an ISO 8601 date")
    # No recording opens an hour into its video: that is the time of day.
    by_clock = bool(seconds.min() >= 3600)
    form = "the time of day" if by_clock else "H:MM:SS"
    return Times(seconds, f"time from {table.quoted_title(column)} as {form}", by_clock=by_clock)


def _written_time(cell: str) -> float:
    if match := _HOURS_MINUTES_SECONDS.fullmatch(cell):
        return 3600 * int(match[1] or 0) + 60 * int(match[2]) + parse_number(match[3])
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def read_directions(table: Table, columns: TraceColumns, options: TraceOptions, report: ReadingReport) -> Directions:
    if len(columns.direction) == 2:
        return _from_angles(table, columns, options, report)
    if options.pitch == "from-top":
        raise ViewaheadError(f"{table.path} has no column of pitch, so --pitch from-top does not apply")
    yaw, pitch = to_angles(_forward_vectors(table, columns))
    span = f"{table.quoted_title(min(columns.direction))} to {table.quoted_title(max(columns.direction))}"
    form = "vector" if len(columns.direction) == 3 else "quaternion"
    description = f"direction from the {form} in {span}, as in {_DATA_SETS.get(columns.kind, 'Unity')}"
    if columns.kind == "quaternion" and options.pitch is None:
        report.warn(
            table.path,
            "the quaternion is read with Unity's axes: y up, z forward. For OpenXR's or WebXR's add "
            "--mirror --pitch down; --pitch up confirms Unity's",
        )
    if columns.kind == "wu":
        yaw = wrap_yaw(yaw + 90)
    if options.pitch == "down":
        return Directions(yaw, -pitch, f"{description}, with pitch reversed")
    return Directions(yaw, pitch, description)


def _from_angles(table: Table, columns: TraceColumns, options: TraceOptions, report: ReadingReport) -> Directions:
    yaw_column, pitch_column = columns.direction
    sense = options.pitch or ("down" if columns.kind == "unity angles" else "up")
    angles = read_angles(
        table,
        yaw_column,
        pitch_column,
        options.angles or ("degrees" if columns.kind == "lo" else None),
        from_top=sense == "from-top",
        pitch_advice="; if it runs from 0 at the top to 180, add --pitch from-top",
    )
    if options.angles not in (None, angles.unit):
        report.warn(
            table.path,
            f"the header's {angles.unit} go before --angles; to overrule them, give the unit with both columns, "
            f"as in --columns 'yaw={yaw_column + 1} ({options.angles}),pitch={pitch_column + 1} ({options.angles})'",
        )
    if angles.pitch_to_360 and options.pitch is None and sense == "up":
        report.warn(
            table.path,
            "pitch runs to 360, and 355 is read as 5° below level. In Unity's own angles it is 5° above: "
            "for those add --pitch down; --pitch up confirms this reading",
        )
    if sense != "from-top" and options.pitch is None and len(table.rows) > 20 and angles.pitch.min() > 45:
        report.warn(table.path, "the head always points far up; if pitch is 0 at the top, add --pitch from-top")
    yaw_range = " (0 to 360, with 0 at the picture's centre)" if angles.yaw_to_360 else ""
    pitch_sense = {"up": "positive up", "down": "positive down", "from-top": "0 at the top"}[sense]
    if angles.unit == "fractions":
        pitch_sense = "0 at the bottom" if sense == "down" else "0 at the top"
    description = (
        f"yaw from {table.quoted_title(yaw_column)}{yaw_range} and "
        f"pitch from {table.quoted_title(pitch_column)} ({pitch_sense}) in {angles.unit}"
    )
    return Directions(angles.yaw, -angles.pitch if sense == "down" else angles.pitch, description)


def _forward_vectors(table: Table, columns: TraceColumns) -> Floats:
    """[row]: right, up and forward."""
    values = np.stack([table.numbers(column) for column in columns.direction], axis=1)
    length = np.linalg.norm(np.clip(values, -1e6, 1e6), axis=1, keepdims=True)
    if (wrong := np.abs(length[:, 0] - 1) > 0.05).any():
        raise table.error_at(
            int(wrong.argmax()),
            f"columns {min(columns.direction) + 1} to {max(columns.direction) + 1} are not a rotation or a direction "
            "of length 1; name the angles with --columns yaw=COLUMN,pitch=COLUMN",
        )
    unit: Floats = values / length
    if columns.kind == "nasrabadi":
        return unit
    x, y, z, w = unit.T
    if columns.kind == "corbillon":  # x is forward, y left and z up
        return np.stack([-2 * (x * y + w * z), 2 * (x * z - w * y), 1 - 2 * (y * y + z * z)], axis=1)
    return np.stack([2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)], axis=1)
