"""Writing requests down for `viewahead evaluate`."""

import fcntl
import logging
import os
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from edge_app.observer.background import Background
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.manifests.video import Video
from prediction.following.session import ViewerSession
from prediction.offline import recording
from prediction.players.pose_reporting import PoseReport
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.url_map import LocatedSegment

log = logging.getLogger(__name__)

MOST_BYTES = 256 * 2**20  # some five million requests


class Recorder:
    def __init__(self, file: Path, disk: Background) -> None:
        self._file, self._disk = file, disk
        self._lines: list[tuple[str, bytes]] = []
        self._described: set[str] = set()
        self._undescribed: dict[str, ManifestVersion] = {}
        self._written: set[str] = set()
        self._size = file.stat().st_size if file.exists() else 0
        self._first_viewer = time.time_ns() // 1000  # so that numbers go on rising after a restart
        if file.is_file():
            with suppress(OSError):
                file.chmod(0o600)

    def note(self, video: Video, viewer: int, began: float, located: LocatedSegment, size: int) -> None:
        if self._size < MOST_BYTES and not video.main.live and not video.main.indexes:
            if video.id not in self._described:
                self._described.add(video.id)
                self._undescribed[video.id] = video.main
            line = recording.request_line(video.id, self._first_viewer + viewer, began, located, size)
            self._lines.append((video.id, line))

    def note_pose(self, session: ViewerSession, report: PoseReport) -> None:
        if self._size < MOST_BYTES and (name := session.video.name) in self._described:
            self._lines.append((name, recording.pose_line(name, self._first_viewer + session.serial, report)))

    def flush(self) -> None:
        if self._lines:
            self._disk.run(partial(self._append, self._undescribed, self._lines))
            self._undescribed, self._lines = {}, []

    def _append(self, versions: dict[str, ManifestVersion], requests: list[tuple[str, bytes]]) -> None:
        """In the background, since a long manifest takes a while to rewrite."""
        if self._size >= MOST_BYTES:
            return
        lines = []
        for identifier, version in versions.items():
            try:
                lines.append(recording.video_line(identifier, version.path, version.manifest))
                self._written.add(identifier)
            except ManifestError as error:
                log.warning("%s is not recorded: %s", version.name, error)
        content = b"".join(lines + [line for identifier, line in requests if identifier in self._written])
        with open(os.open(self._file, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600), "ab") as file:
            fcntl.flock(file, fcntl.LOCK_EX)  # every shard writes to it
            file.write((b"\n" if os.fstat(file.fileno()).st_size else recording.HEADER) + content)
            file.flush()
            self._size = os.fstat(file.fileno()).st_size
        if self._size >= MOST_BYTES:
            log.warning("%s is full; no more is recorded", self._file)
