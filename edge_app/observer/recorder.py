"""Writing requests down for `viewahead evaluate`."""

import logging
import time
from functools import partial
from pathlib import Path

from edge_app.observer.background import Background
from edge_app.observer.video import Video
from prediction.offline import recording
from tiled_dash.url_map import Located

log = logging.getLogger(__name__)

MOST_BYTES = 256 * 2**20  # some five million requests


class Recorder:
    def __init__(self, file: Path, disk: Background) -> None:
        self._file, self._disk = file, disk
        self._lines: list[bytes] = []
        self._described: set[str] = set()
        self._size = file.stat().st_size if file.exists() else 0
        self._first_viewer = time.time_ns() // 1000  # so that numbers go on rising after a restart

    def note(self, video: Video, viewer: int, began: float, located: Located, size: int) -> None:
        if self._size < MOST_BYTES and not video.edition.live and not video.edition.indexes:
            if video.id not in self._described:
                self._described.add(video.id)
                self._lines.append(recording.video_line(video.id, video.edition.path, video.edition.blob.packed))
            self._lines.append(recording.request_line(video.id, self._first_viewer + viewer, began, located, size))

    def flush(self) -> None:
        if self._lines:
            content = (b"\n" if self._size else recording.HEADER) + b"".join(self._lines)
            self._lines, self._size = [], self._size + len(content)
            self._disk.run(partial(self._append, content))
            if self._size >= MOST_BYTES:
                log.warning("%s is full; no more is recorded", self._file)

    def _append(self, content: bytes) -> None:
        with self._file.open("ab") as file:
            file.write(content)
