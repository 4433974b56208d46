"""Yaw and pitch from a user's table, in a unit that is stated or beyond doubt."""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from host_system.errors import ViewaheadError
from tiled_dash.geometry.sphere import Floats, wrap_yaw
from tracking_data.table import Table

AngleUnit: TypeAlias = Literal["degrees", "radians", "fractions"]
"""Fractions are of the picture's width from its left edge, and of its height from the top."""
# Across, and up or down.
DEGREES_IN = {"degrees": (1.0, 1.0), "radians": (math.degrees(1), math.degrees(1)), "fractions": (360.0, 180.0)}
_ROUNDING = 0.5  # degrees by which a logged angle may pass its limit
_LARGEST_STEP = 90.0  # degrees from one row to the next, in a yaw that has passed 360


class Angles(NamedTuple):
    yaw: Floats
    pitch: Floats
    unit: AngleUnit
    """That of the file. Yaw and pitch are in degrees."""
    yaw_to_360: bool
    pitch_to_360: bool


def read_angles(
    table: Table,
    yaw_column: int,
    pitch_column: int,
    unit: AngleUnit | None,
    *,
    from_top: bool = False,
    pitch_advice: str = "",
) -> Angles:
    """A unit in the header goes before `unit`. With `from_top`, pitch runs from 0 at the zenith to 180."""
    yaw, pitch = table.numbers(yaw_column), table.numbers(pitch_column)
    chosen = _stated_unit(table, yaw_column, pitch_column) or unit
    within_picture = min(yaw.min(), pitch.min()) >= 0 and max(yaw.max(), pitch.max()) <= 1
    if chosen == "fractions":
        if not within_picture:
            row = int((np.maximum(np.abs(yaw - 0.5), np.abs(pitch - 0.5)) > 0.5).argmax())
            raise table.error_at(row, f"{yaw[row]:g} and {pitch[row]:g} are not fractions of the picture, from 0 to 1")
        return Angles(wrap_yaw(yaw * 360 - 180), 90 - pitch * 180, chosen, False, False)
    could_be_radians = max(np.abs(yaw).max(), np.abs(pitch).max()) <= 2 * math.pi + 0.01
    # In radians a pitch is within a right angle of level, or of a whole turn, or it is counted from the top.
    could_be_radians &= not ((np.abs(pitch) > math.pi + 0.01) & (np.abs(pitch) < 1.5 * math.pi - 0.01)).any()
    if chosen is None and could_be_radians and (yaw.any() or pitch.any()):
        raise ViewaheadError(
            f"{table.path}: every angle is small enough to be in radians; say which with --angles degrees or "
            "--angles radians, or name the column 'yaw (deg)' or 'yaw (rad)'"
            + ("; for places in the picture from 0 to 1, add --angles fractions" if within_picture else "")
        )
    chosen = chosen or "degrees"
    scale = DEGREES_IN[chosen][0]
    # Some loggers count on as the head turns round and round.
    turns_on = np.abs(np.diff(np.clip(yaw, -1e9, 1e9), prepend=0)) * scale < _LARGEST_STEP
    if (outside := (np.abs(yaw) > (360 + _ROUNDING) / scale) & ~turns_on).any():
        raise table.error_at(int(outside.argmax()), f"yaw {yaw[outside][0]:g} {chosen} is outside -360 to 360 degrees")
    degrees = np.clip(pitch, -1000, 1000) * scale
    wrapped = (np.abs(degrees - 315) <= 45 + _ROUNDING) & (not from_top)
    degrees = 90 - degrees if from_top else np.where(wrapped, degrees - 360, degrees)
    if (outside := np.abs(degrees) > 90 + _ROUNDING).any():
        span = "0 to 180 degrees" if from_top else f"-90 to 90 degrees{pitch_advice}"
        raise table.error_at(int(outside.argmax()), f"pitch {pitch[outside][0]:g} {chosen} is outside {span}")
    yaw_to_360 = bool(yaw.min() >= 0 and yaw.max() * scale > 180 + _ROUNDING)
    return Angles(wrap_yaw(yaw * scale), np.clip(degrees, -90, 90), chosen, yaw_to_360, bool(wrapped.any()))


def _stated_unit(table: Table, *columns: int) -> AngleUnit | None:
    units = [table.units[column] for column in columns] if table.units else []
    radians = any(unit.startswith("rad") for unit in units)
    degrees = any(unit.startswith(("deg", "°")) for unit in units)
    if radians and degrees:
        raise ViewaheadError(f"{table.path}: yaw and pitch are in different units")
    if radians:
        return "radians"
    return "degrees" if degrees else None
