"""Reading the request log as it grows, and keeping it short."""

import mmap
import os
import re
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from edge_app.observer.unread_manifests import manifests_among
from tiled_dash.cmcd import POSE_KEY

_CHUNK_BYTES = 2**17  # some 20 ms of work, after which plans that are due get their turn
_BACKLOG_BYTES = 2**21  # about a second's worth from 500 viewers; older news is no use for predicting
_FREED_AT_BYTES = 2**23
_LONGEST_BYTES = 2**30
_LOOK_BACK_BYTES = 2**24  # at the start, for manifests
_BOOKMARK = b"\r"  # takes the place of the last line end that was read. Writers escape it
_QUIET_SECONDS = 0.5
_POSE = re.compile(POSE_KEY.encode() + rb"[^\t\n]*")


class LogTail:
    """Emptying the file loses what is written in that instant. So while it is busy, only its blocks are freed."""

    def __init__(self, path: Path, on_skipped: Callable[[str], None] | None = None) -> None:
        """`on_skipped` is given the whole lines that are passed over."""
        self._file = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
        weakref.finalize(self, os.close, self._file)
        self._position, self._rest = os.fstat(self._file).st_size, b""
        self._freed, self._grew_at = 0, 0.0
        self._on_skipped = on_skipped
        self.shed = 0
        """Lines passed over because they came faster than they could be read."""
        self.behind = False
        self._manifests = ""
        """Those among the lines that were passed over. They are given with the next."""
        if self._position:  # what came while nobody read may hold poses
            self._position -= self._position % mmap.ALLOCATIONGRANULARITY
            length = min(_LOOK_BACK_BYTES, self._position)
            recent = os.pread(self._file, length, self._position - length)
            self._free_blocks()
            recent += self._next(_CHUNK_BYTES)
            self._manifests = manifests_among(recent.rpartition(_BOOKMARK)[2].decode("latin-1"))

    def has_news(self) -> bool:
        """Whether the file has changed since it was last read, for one cheap system call."""
        return os.lseek(self._file, 0, os.SEEK_END) != self._position

    def read(self) -> str:
        """Whole lines, each with its line end."""
        size = os.fstat(self._file).st_size
        if size < self._position:
            self._position, self._freed, self._rest = 0, 0, b""
        if size - self._position > _BACKLOG_BYTES:
            self._skip_to(size - _CHUNK_BYTES)
        chunk = self._next(_CHUNK_BYTES) if size > self._position else b""
        self.behind = size > self._position
        if chunk:
            self._grew_at = time.monotonic()
        if self._position > _FREED_AT_BYTES and self._must_empty():
            chunk += self._empty()
        manifests, self._manifests = self._manifests, ""
        return manifests + self._whole_lines(chunk)

    def _next(self, most: int) -> bytes:
        chunk = os.pread(self._file, most, self._position)
        self._erase_poses(chunk)
        if (end := chunk.rfind(b"\n")) >= 0:
            with suppress(OSError):
                os.pwrite(self._file, _BOOKMARK, self._position + end)
        self._position += len(chunk)
        return chunk

    def _erase_poses(self, chunk: bytes) -> None:
        """They are personal data, and the file may last for days."""
        erased, count = _POSE.subn(lambda match: b"-" * len(match[0]), self._rest + chunk)
        if count:
            with suppress(OSError):
                os.pwrite(self._file, erased[len(self._rest) :], self._position)

    def _whole_lines(self, chunk: bytes) -> str:
        lines, end, rest = (self._rest + chunk).rpartition(b"\n")
        self._rest = rest[-_CHUNK_BYTES:]
        return (lines + end).decode("latin-1")

    def _skip_to(self, position: int) -> None:
        while self._position < position and (chunk := self._next(min(2**20, position - self._position))):
            lines = self._whole_lines(chunk)
            self.shed += lines.count("\n")
            self._manifests += manifests_among(lines)
            if self._on_skipped:
                self._on_skipped(lines)

    def _must_empty(self) -> bool:
        if self._position > _LONGEST_BYTES or time.monotonic() - self._grew_at > _QUIET_SECONDS:
            return True
        return self._position - self._freed > _FREED_AT_BYTES and not self._free_blocks()

    def _free_blocks(self) -> bool:
        """Of what has been read. False if the file system cannot."""
        end = self._position - self._position % mmap.ALLOCATIONGRANULARITY
        if end == self._freed:
            return True
        try:
            with mmap.mmap(self._file, end - self._freed, offset=self._freed) as mapped:
                mapped.madvise(mmap.MADV_REMOVE)
        except (OSError, ValueError, AttributeError):
            return False
        self._freed = end
        return True

    def _empty(self) -> bytes:
        """Gives what was still unread. The writers append, so they go on at the start."""
        chunks = [self._next(_BACKLOG_BYTES)]
        while len(chunks[-1]) and len(chunks) < 8:
            chunks.append(self._next(_CHUNK_BYTES))
        with suppress(OSError):
            os.ftruncate(self._file, 0)
            self._position, self._freed, self.behind = 0, 0, False
        return b"".join(chunks)
