"""Totals over time, at a step that suits each range."""

from collections.abc import Iterable, Mapping

import numpy as np

from edge_app.monitoring.metrics import BUCKET_NAMES, COUNTERS, STATUS_CLASSES, SUM_NAMES, Totals
from tiled_dash.geometry.sphere import Floats

LEVELS = ("viewers", "cache_bytes")
"""Gauges, which are kept multiplied by the seconds that they lasted."""
COLUMNS = (
    *("seconds", *LEVELS, *COUNTERS, *STATUS_CLASSES, *SUM_NAMES.values()),
    *(name for names in BUCKET_NAMES.values() for name in names),
)
CELL = np.dtype([("column", "<u2"), ("value", "<f8")])
_POSITIONS = {name: position for position, name in enumerate(COLUMNS)}

Rows = dict[int, bytes]
"""By the time at which a step starts. A row is its cells that are not 0, since each video has over a hundred rows."""


class TimeSeries:
    def __init__(self, steps: Mapping[int, int]) -> None:
        """`steps` has the seconds of each range, and of its steps."""
        self._steps = steps
        self.rows: dict[int, Rows] = {span: {} for span in steps}
        self._before = b""

    def advance(self, totals: Totals, levels: Totals, now: float) -> None:
        """Books what has been added to the totals since the last call."""
        latest = vector_of(totals)
        added = latest - _sum([self._before]) + vector_of(levels)
        self._before = packed(latest)
        if not added.any():
            return
        for span, rows in self.rows.items():
            step = self._steps[span]
            start = int(now // step * step)
            rows[start] = packed(added + _sum([rows.get(start, b"")]))
            while (oldest := next(iter(rows))) < now - span - step:
                del rows[oldest]

    def start_again(self) -> None:
        """The next totals are counted from 0."""
        self._before = b""

    def within(self, span: int, now: float, seconds: float | None = None) -> Rows:
        """The steps of a range that reach into its last seconds."""
        since = now - (seconds or span) - self._steps[span]
        return {start: row for start, row in self.rows[span].items() if since < start <= now}


def vector_of(totals: Totals) -> Floats:
    vector = np.zeros(len(COLUMNS))
    for name, value in totals.items():
        if name in _POSITIONS:
            vector[_POSITIONS[name]] = value
    return vector


def packed(vector: Floats) -> bytes:
    cells = np.empty(len(columns := np.flatnonzero(vector)), CELL)
    cells["column"], cells["value"] = columns, vector[columns]
    return cells.tobytes()


def _sum(rows: Iterable[bytes]) -> Floats:
    cells = np.frombuffer(b"".join(rows), CELL)
    return np.bincount(cells["column"], cells["value"], len(COLUMNS)).astype(float)


def totals_of(rows: Iterable[bytes]) -> dict[str, float]:
    columns = np.flatnonzero(vector := _sum(rows))
    return {COLUMNS[column]: value for column, value in zip(columns.tolist(), vector[columns].tolist(), strict=True)}
