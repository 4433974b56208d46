"""Where the access log goes: a file that may be rotated or fill its disk, or a pipe that nobody may be reading."""

import logging
import os
import select
import stat
import sys
import time
from pathlib import Path

from edge_app.settings.values import STANDARD_OUTPUT
from host_system.errors import ViewaheadError

log = logging.getLogger(__name__)

_CREATE_AFTER_SECONDS = 1.0  # logrotate makes the new file itself, with its owner, and complains if it is there
_WAIT_SECONDS = 0.05


def check_writable(path: Path) -> None:
    try:
        if path != STANDARD_OUTPUT and not path.is_fifo():  # its reader would take the closing for the end
            os.close(_open(path))
    except OSError as error:
        raise ViewaheadError(f"--access-log {path} cannot be written: {error.strerror}") from None


def _open(path: Path) -> int:
    return os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_NONBLOCK, 0o640)


class Destination:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: int | None = None
        self._unwritten = b""
        self._missing_since: float | None = None
        self._failing = False

    def write(self, lines: bytes) -> None:
        """What cannot be written now is kept for `flush`."""
        self._unwritten += lines
        self.flush()

    def flush(self) -> bool:
        """Whether all is written."""
        try:
            if self._unwritten and (file := self._current_file()) is not None:
                self._write_some(file)
        except OSError as error:
            if not self._failing:
                log.warning("the access log %s cannot be written: %s", self._path, error.strerror)
            self._failing = True
        if self._failing and not self._unwritten:
            log.warning("the access log %s is written again", self._path)
            self._failing = False
        return not self._unwritten

    def _write_some(self, file: int) -> None:
        if stat.S_ISREG(os.fstat(file).st_mode):
            self._unwritten = self._unwritten[os.write(file, self._unwritten) :]
            return
        # A pipe that is ready takes this much without blocking, and lets no other writer in between.
        deadline = time.monotonic() + _WAIT_SECONDS
        while self._unwritten and (left := deadline - time.monotonic()) > 0 and select.select([], [file], [], left)[1]:
            length = self._unwritten.rfind(b"\n", 0, select.PIPE_BUF) + 1 or select.PIPE_BUF
            self._unwritten = self._unwritten[os.write(file, self._unwritten[:length]) :]

    def _current_file(self) -> int | None:
        """None just after it was renamed or removed."""
        if self._path == STANDARD_OUTPUT:
            return sys.stdout.fileno()
        if self._file is not None:
            try:
                if os.path.samestat(self._path.stat(), os.fstat(self._file)):
                    self._missing_since = None
                    return self._file
            except FileNotFoundError:
                self._missing_since = self._missing_since or time.monotonic()
                if time.monotonic() - self._missing_since < _CREATE_AFTER_SECONDS:
                    return None
            os.close(self._file)
            self._file = self._missing_since = None
        self._file = _open(self._path)
        return self._file
