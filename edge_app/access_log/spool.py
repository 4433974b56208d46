"""The files through which NGINX hands over its lines, so that it never waits for the log's reader.

NGINX writes to two in turn, by the clock. The one at rest can so be emptied without losing a line.
"""

import logging
import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from edge_app.node import Node

log = logging.getLogger(__name__)

TURN_SECONDS = 5  # as in the map of access_log.conf.j2
_MARGIN_SECONDS = 1.5  # at either end of a turn: NGINX holds lines back, and either process may be held up
_CHUNK_BYTES = 2**18
_MOST_BYTES = 256 * 2**20


def logs_by_spool(node: Node) -> dict[tuple[Path, ...], Path]:
    """Requests for a host that no site has go to the log that is set outside the sites."""
    sites = {site.site: site for site in (node, *node.sites())}
    return {site.access_spools: path for site in sites.values() if (path := site.settings.access_log)}


def remove_unused_spools(node: Node) -> None:
    """They may hold viewers' tokens."""
    used = {file for files in logs_by_spool(node) for file in files}
    for file in set(node.run.glob("access*.spool")) - used:
        file.unlink(missing_ok=True)


class Spool:
    def __init__(self, files: Sequence[Path], clock: Callable[[], float] = time.time) -> None:
        self._files, self._clock = [_SpoolFile(file) for file in files], clock

    def pass_on(self, take: Callable[[bytes], bool]) -> bool:
        """Offers some whole lines, the older first. Gives whether any were taken; the others are offered again."""
        return any(file.pass_on(take) for file in self._by_age())

    def tidy(self) -> None:
        for file in self._files:
            file.drop_if_too_large()
        if _MARGIN_SECONDS < self._clock() % TURN_SECONDS < TURN_SECONDS - _MARGIN_SECONDS:
            self._by_age()[0].empty_if_read()

    def _by_age(self) -> list["_SpoolFile"]:
        written = int(self._clock() // TURN_SECONDS) % 2
        return [self._files[1 - written], self._files[written]]


class _SpoolFile:
    """What has been passed on is overwritten with zeros. That erases its tokens, and marks the place for a restart."""

    def __init__(self, path: Path) -> None:
        self._position = 0
        self._file = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)

    def pass_on(self, take: Callable[[bytes], bool]) -> bool:
        if os.fstat(self._file).st_size < self._position:
            self._position = 0
        chunk = os.pread(self._file, _CHUNK_BYTES, self._position)
        length = max(chunk.rfind(b"\n"), chunk.rfind(b"\0")) + 1
        if not length and len(chunk) == _CHUNK_BYTES:
            length = _CHUNK_BYTES  # NGINX writes no line this long
        if not length or not take(chunk[:length].replace(b"\0", b"")):
            return False
        with suppress(OSError):  # a full disk that copies on writing
            os.pwrite(self._file, bytes(length), self._position)
        self._position += length
        return True

    def empty_if_read(self) -> None:
        if not os.fstat(self._file).st_size:
            return
        unread = os.pread(self._file, _CHUNK_BYTES, self._position)
        if b"\n" not in unread and len(unread) < _CHUNK_BYTES:
            self._empty()

    def drop_if_too_large(self) -> None:
        if (size := os.fstat(self._file).st_size) > _MOST_BYTES:
            log.warning("the access log is too far behind: %d bytes of its lines are dropped", size - self._position)
            self._empty()

    def _empty(self) -> None:
        with suppress(OSError):
            os.ftruncate(self._file, 0)
            self._position = 0
