"""Reading the request log as it grows, and keeping it short."""

import os
from contextlib import suppress
from pathlib import Path

_CHUNK_BYTES = 2**17  # some 20 ms of work, after which plans that are due get their turn
_BACKLOG_BYTES = 2**21  # about a second's worth from 500 viewers; older news is no use for predicting
_EMPTIED_AT_BYTES = 2**23


class LogTail:
    def __init__(self, path: Path) -> None:
        self._file = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
        self._position, self._rest = os.fstat(self._file).st_size, b""
        self.shed = 0
        """Lines passed over because they came faster than they could be read."""
        self.behind = False

    def read(self) -> str:
        """Whole lines, each with its line end."""
        size = os.fstat(self._file).st_size
        if size < self._position:
            self._position, self._rest = 0, b""
        if size - self._position > _BACKLOG_BYTES:
            self._skip_to(size - _CHUNK_BYTES)
        chunk = os.pread(self._file, _CHUNK_BYTES, self._position) if size > self._position else b""
        self._position += len(chunk)
        if self._position > _EMPTIED_AT_BYTES:
            # The writers append, so they go on at the start. Only what they write between these two calls is lost.
            chunk += os.pread(self._file, _BACKLOG_BYTES, self._position)
            with suppress(OSError):
                os.ftruncate(self._file, 0)
            self._position = size = 0
        self.behind = size > self._position
        lines, end, self._rest = (self._rest + chunk).rpartition(b"\n")
        self._rest = self._rest[-_CHUNK_BYTES:]
        return (lines + end).decode("latin-1")

    def _skip_to(self, position: int) -> None:
        while self._position < position:
            chunk = os.pread(self._file, min(2**20, position - self._position), self._position)
            self.shed += chunk.count(b"\n")
            self._position += len(chunk) or position
        self._rest = b"\t" * 32  # spoils the line that was cut
