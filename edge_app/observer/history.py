"""The last day's figures, of the observer and of each video. They are kept across restarts."""

import base64
import logging
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any
from weakref import WeakSet

import numpy as np

from edge_app.monitoring.metrics import STEPS, VIDEO_STEPS, Totals, of_same_step
from edge_app.observer.manifests.video import Video
from edge_app.observer.time_series import CELL, COLUMNS, LEVELS, Rows, TimeSeries, packed, totals_of, vector_of
from host_system.errors import ViewaheadError
from host_system.files import write_atomically
from host_system.stored import dump_stored, load_stored

log = logging.getLogger(__name__)

VERSION = 1
_VIDEOS_AT_ONCE = 100  # about 10 ms of work
_VIDEO_STEP = min(VIDEO_STEPS.values())
_SAVED_VIDEOS = 100  # the last watched
_LONGEST_TICK_SECONDS = 5.0


class History:
    def __init__(self, file: Path) -> None:
        self._file, self._when = file, 0.0
        self.timeline = TimeSeries(STEPS)
        self.videos: dict[str, TimeSeries] = {}
        """The last watched come last."""
        self._waiting: dict[Video, tuple[float, float]] = {}
        """Videos yet to be booked: since when, and the seconds that viewers have spent on them meanwhile."""
        self._booked = WeakSet[Video]()
        try:
            self.timeline, self.videos = load_stored(file.read_bytes(), "history", VERSION, _from_document)
        except FileNotFoundError:
            pass
        except (OSError, ViewaheadError) as error:
            log.warning("%s is passed over: %s", file, error)

    def add(
        self, totals: Totals, gauges: Totals, videos: Iterable[Video], viewers: Mapping[str, int], now: float
    ) -> None:
        """Once a second. `videos` are those whose figures may have changed, and `viewers` is by their id."""
        seconds = min(_LONGEST_TICK_SECONDS, max(0.0, now - self._when)) if self._when else 0.0
        self._when = now
        self.timeline.advance(totals, {"seconds": seconds} | {name: gauges[name] * seconds for name in LEVELS}, now)
        # Booking a video costs as much as booking the node, so it waits for the end of its step.
        self.record_videos(before=now // _VIDEO_STEP * _VIDEO_STEP)
        for video in videos:
            since, watched = self._waiting.get(video, (now, 0.0))
            self._waiting[video] = since, watched + viewers.get(video.id, 0) * seconds

    def record_videos(self, before: float = math.inf) -> None:
        """Some of those that have waited since before this time, the longest waiting first."""
        for video, (since, _) in list(islice(self._waiting.items(), _VIDEOS_AT_ONCE)):
            if since < before:
                self.record_video(video)

    def record_video(self, video: Video) -> None:
        if video not in self._waiting:
            return
        since, watched = self._waiting.pop(video)
        timeline = self.videos.pop(video.id) if video.id in self.videos else TimeSeries(VIDEO_STEPS)
        self.videos[video.id] = timeline
        if video not in self._booked:  # one that was forgotten, and has come back, has new totals
            self._booked.add(video)
            timeline.start_again()
        timeline.advance(video.metrics.totals(), {"viewers": watched}, since)

    def forget(self, known: Collection[str]) -> None:
        """Drops every video but these."""
        self.videos = {identifier: each for identifier, each in self.videos.items() if identifier in known}

    def absorb(self, other: "History") -> None:
        """Takes over the history of a shard that is no more."""
        for span, rows in other.timeline.rows.items():
            own = self.timeline.rows[span]
            steps = {start: [each[start] for each in (own, rows) if start in each] for start in sorted(own | rows)}
            self.timeline.rows[span] = {
                start: packed(vector_of(of_same_step([totals_of([row]) for row in both])))
                for start, both in steps.items()
            }
        self.videos = other.videos | self.videos

    def saving(self) -> Callable[[], None]:
        """Gives the work of saving the history as it is now, for another thread."""
        self.record_videos()
        videos = {identifier: _listed(each) for identifier, each in list(self.videos.items())[-_SAVED_VIDEOS:]}
        return partial(self._save, _listed(self.timeline), videos)

    def _save(self, rows: list[tuple[int, int, bytes]], videos: dict[str, list[tuple[int, int, bytes]]]) -> None:
        document = {
            "columns": COLUMNS,
            "rows": [[span, start, vector_of(totals_of([row])).round(3).tolist()] for span, start, row in rows],
            "videos": {
                identifier: [[span, start, base64.b64encode(row).decode()] for span, start, row in own]
                for identifier, own in videos.items()
            },
        }
        write_atomically(self._file, dump_stored("history", VERSION, document))


def points_of(rows: Rows) -> list[tuple[int, dict[str, float]]]:
    return [(start, totals_of([row])) for start, row in rows.items()]


def _listed(timeline: TimeSeries) -> list[tuple[int, int, bytes]]:
    return [(span, start, row) for span, rows in timeline.rows.items() for start, row in rows.items()]


def _from_document(document: dict[str, Any]) -> tuple[TimeSeries, dict[str, TimeSeries]]:
    columns = document["columns"]
    timeline = TimeSeries(STEPS)
    videos = dict[str, TimeSeries]()
    for span, start, values in document["rows"]:
        if span in STEPS:
            timeline.rows[span][int(start)] = packed(vector_of(dict(zip(columns, values, strict=True))))
    for identifier, rows in document.get("videos", {}).items():
        videos[identifier] = TimeSeries(VIDEO_STEPS)
        for span, start, text in rows:
            cells = np.frombuffer(base64.b64decode(text), CELL).tolist()
            if span in VIDEO_STEPS:
                named = {columns[column]: value for column, value in cells}
                videos[identifier].rows[span][int(start)] = packed(vector_of(named))
    return timeline, videos
