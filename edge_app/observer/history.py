"""The figures over time, at a step that suits each range. They are kept across restarts."""

import logging
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from edge_app.figures import BUCKETS, COUNTERS, TIMINGS, percentiles_ms
from edge_app.observer.meter import Meter
from prediction.following.counters import VideoCounters, share
from tiled_dash.errors import ViewaheadError
from tiled_dash.geometry.sphere import Floats
from tiled_dash.system.files import write_atomically
from tiled_dash.system.stored import dump_stored, load_stored

log = logging.getLogger(__name__)

VERSION = 1
STEPS = {300: 2, 3600: 20, 21_600: 120, 86_400: 480}  # seconds of each range, and of its steps
_LEVELS = ("viewers", "cache_bytes")
_COLUMNS = ("seconds", *_LEVELS, *COUNTERS, *(f"{name} {edge}" for name in TIMINGS for edge in (*BUCKETS, "more")))
_Rows = dict[int, dict[int, Floats]]


class History:
    def __init__(self, file: Path) -> None:
        self._file = file
        self._rows: _Rows = {span: {} for span in STEPS}
        self._before, self._when = np.zeros(len(_COLUMNS)), 0.0
        try:
            self._rows |= load_stored(file.read_bytes(), "history", VERSION, _from_document)
        except FileNotFoundError:
            pass
        except (OSError, ViewaheadError) as error:
            log.warning("%s is passed over: %s", file, error)

    def add(self, meter: Meter, gauges: Mapping[str, float], now: float) -> None:
        buckets = (count for timing in meter.timings.values() for count in timing.counts)
        totals = np.array([0, *[0] * len(_LEVELS), *meter.counters().values(), *buckets], float)
        row, seconds = totals - self._before, min(5.0, max(0.0, now - self._when)) if self._when else 1.0
        row[: 1 + len(_LEVELS)] = seconds, *(gauges[name] * seconds for name in _LEVELS)
        self._before, self._when = totals, now
        for span, rows in self._rows.items():
            start = int(now // STEPS[span] * STEPS[span])
            rows[start] = rows.get(start, 0) + row
            while (oldest := next(iter(rows))) < now - span - STEPS[span]:
                del rows[oldest]

    def snapshot(self) -> _Rows:
        return {span: dict(rows) for span, rows in self._rows.items()}

    def save(self, snapshot: _Rows) -> None:
        ranges = [
            [span, start, row.round(2).tolist()] for span, rows in snapshot.items() for start, row in rows.items()
        ]
        write_atomically(self._file, dump_stored("history", VERSION, {"columns": _COLUMNS, "rows": ranges}))


def over(snapshot: _Rows, span: int, now: float) -> dict[str, Any]:
    rows = {start: row for start, row in sorted(snapshot[span].items()) if now - span - STEPS[span] < start <= now}
    total = sum(rows.values(), np.zeros(len(_COLUMNS)))
    return {
        "now": now,
        "range": span,
        "step": STEPS[span],
        "total": _figures(total),
        "points": [{"time": start, **_figures(row)} for start, row in rows.items()],
    }


def _figures(row: Floats) -> dict[str, Any]:
    values = dict(zip(_COLUMNS, row.tolist(), strict=True))
    counts = {name: int(values[name]) for name in COUNTERS}
    tally = VideoCounters(*(counts[each.name] for each in fields(VideoCounters)))
    buckets = row[-len(TIMINGS) * (len(BUCKETS) + 1) :].reshape(len(TIMINGS), -1).tolist()
    return {
        "seconds": values["seconds"],
        **{name: share(values[name], values["seconds"]) for name in _LEVELS},
        **tally.measures(),
        "plain_hit_rate": tally.plain_hit_rate,
        "counts": counts,
        "latency_ms": dict(zip(TIMINGS, map(percentiles_ms, buckets), strict=True)),
    }


def _from_document(document: dict[str, Any]) -> _Rows:
    rows: _Rows = {}
    for span, start, values in document["rows"]:
        named = dict(zip(document["columns"], values, strict=True))
        if span in STEPS:
            rows.setdefault(span, {})[int(start)] = np.array([named.get(name, 0) for name in _COLUMNS], float)
    return rows
