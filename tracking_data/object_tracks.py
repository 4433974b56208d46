"""Where the objects of a video are over time, and the CSV that holds it."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from host_system.errors import ViewaheadError
from tiled_dash.geometry.sphere import Floats
from tracking_data.angle_columns import DEGREES_IN, AngleUnit, read_angles
from tracking_data.head_traces.columns import VIDEO_NAMES
from tracking_data.table import Table, read_table

log = logging.getLogger(__name__)

POINT_SIZE = 10.0  # degrees given to an object of which only the centre is known: a person ten metres away


@dataclass(frozen=True, eq=False)
class ObjectTrack:
    name: str
    label: str
    time: Floats
    """Seconds of the video, rising."""
    boxes: Floats
    """[sighting]: centre yaw, centre pitch, width and height, in degrees of the equirectangular picture."""


def read_object_tracks(path: Path, angles: AngleUnit | None = None) -> list[ObjectTrack]:
    """Columns `object,time,yaw,pitch`, and optionally `label`, `width` and `height`."""
    table = read_table(path)
    object_column = table.require("object", "objectid", "track", "trackid", "id")
    time_column = table.require("time", "t", "seconds")
    angle_columns = table.require("yaw"), table.require("pitch")
    table = _sightings(table, angle_columns)
    names, time = table.identifiers(object_column), table.seconds(time_column)
    if (wrong := (time < 0) | (time > 86400)).any():
        raise table.error_at(int(wrong.argmax()), f"time {time[wrong][0]:g} is not seconds into a video")
    directions = read_angles(table, *angle_columns, angles)
    sizes = []
    for name, limit, scale in zip(("width", "height"), (360, 180), DEGREES_IN[directions.unit], strict=True):
        column = table.find(name)
        sizes.append(np.full(len(time), POINT_SIZE) if column is None else table.numbers(column) * scale)
        if (wrong := (sizes[-1] < 0) | (sizes[-1] > limit + 0.5)).any():
            raise table.error_at(int(wrong.argmax()), f"{name} {sizes[-1][wrong][0]:g} is outside 0 to {limit} degrees")
    label_column = table.find("label", "class")
    labels = [""] * len(time) if label_column is None else table.texts(label_column)
    boxes = np.stack([directions.yaw, directions.pitch, *sizes], axis=1)
    rows_of: dict[str, list[int]] = {}
    for row in np.argsort(time, kind="stable").tolist():
        rows_of.setdefault(names[row], []).append(row)
    ordered = sorted(rows_of.items(), key=lambda item: (time[item[1][0]], item[0]))
    return [ObjectTrack(name, labels[rows[0]], time[rows], boxes[rows]) for name, rows in ordered]


def _sightings(table: Table, angle_columns: tuple[int, int]) -> Table:
    """The rows in which the tracker had its object. They must all be of one video."""
    if (column := table.find(*VIDEO_NAMES)) is not None and len(set(table.labels(column))) > 1:
        raise ViewaheadError(
            f"{table.path} has objects of several videos, by {table.quoted_title(column)}: keep the rows of one"
        )
    sighted = table.complete(angle_columns)
    if not sighted.any():
        raise ViewaheadError(f"{table.path} has no row with a yaw and a pitch")
    if not sighted.all():
        log.warning(
            "%s", table.error_at(int(sighted.argmin()), f"no direction; {(~sighted).sum()} such rows are skipped")
        )
    return table.only(sighted)
