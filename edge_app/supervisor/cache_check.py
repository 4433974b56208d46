"""Deleting cache files that a crash has damaged. NGINX neither syncs them nor checks their length, and a 304 renews
them for ever. To delete a sound one costs only a miss, so whatever cannot be vouched for goes."""

import logging
import math
import mmap
import os
import re
import threading
import time
from contextlib import suppress
from pathlib import Path

from edge_app.nginx import cache_files
from tiled_dash import mp4

log = logging.getLogger(__name__)

_UNWRITTEN_SECONDS = 120.0  # Linux starts to write data back after 30 s, and a busy disk takes longer
_LONGEST_WAIT_SECONDS = 2.0
_HEADER_BYTES, _LONGEST_HEADER_BYTES = 4096, 2**18
_HEADER = re.compile(rb"\nKEY: [^\n]*\nHTTP/1\.[01] \d{3}.*?\r\n\r\n", re.DOTALL)
_LENGTH = re.compile(rb"\r\ncontent-length: *(\d{1,18}) *\r\n", re.IGNORECASE)
_UNWRITTEN_TAIL = bytes(512)  # some file systems record a file's length before its content


def start_checking(cache: Path, power_cut: float | None) -> None:
    """Returns when the files most at risk are checked, or after a moment. The rest goes on in the background."""
    latest_checked = threading.Event()
    arguments = cache, power_cut, latest_checked
    threading.Thread(target=check_cache, args=arguments, name="cache-check", daemon=True).start()
    latest_checked.wait(_LONGEST_WAIT_SECONDS)


def check_cache(cache: Path, power_cut: float | None = None, latest_checked: threading.Event | None = None) -> int:
    """Gives the number of files deleted. What was stored just before `power_cut` goes whatever it holds."""
    began, deleted = time.time(), 0
    latest = _last_write(cache) - _UNWRITTEN_SECONDS
    for since, until in ((latest, math.inf), (-math.inf, latest)):
        for entry in cache_files.entries(cache, unfinished=True):
            with suppress(OSError):
                status = entry.stat()
                if not since <= status.st_ctime < until or began < status.st_ctime <= time.time():
                    continue
                is_doubtful = power_cut is not None and abs(status.st_mtime - power_cut) < _UNWRITTEN_SECONDS
                if is_doubtful or cache_files.is_unfinished(entry) or not is_whole(entry.path):
                    os.unlink(entry)
                    deleted += 1
        if latest_checked:
            latest_checked.set()
    if deleted:
        log.warning("%d cache files were damaged or doubtful, and will be fetched again", deleted)
    return deleted


def _last_write(cache: Path) -> float:
    with suppress(OSError):
        return max((folder.stat().st_mtime for folder in cache.iterdir()), default=0.0)
    return 0.0


def is_whole(path: str) -> bool:
    try:
        with open(path, "rb", buffering=0) as file:
            return _is_whole(file.fileno())
    except OSError:
        return False


def _is_whole(file: int) -> bool:
    size = os.fstat(file).st_size
    header = _HEADER.search(os.pread(file, _HEADER_BYTES, 0))
    header = header or _HEADER.search(os.pread(file, _LONGEST_HEADER_BYTES, 0))
    if header is None or os.pread(file, len(_UNWRITTEN_TAIL), max(0, size - len(_UNWRITTEN_TAIL))) == _UNWRITTEN_TAIL:
        return False
    if length := _LENGTH.search(header[0]):
        return size - header.end() == int(length[1])
    return _is_whole_mp4(file, header.end())


def _is_whole_mp4(file: int, start: int) -> bool:
    """A chunked reply is stored without its length, so only its boxes can tell."""
    with suppress(ValueError), mmap.mmap(file, 0, access=mmap.ACCESS_READ) as content:
        boxes = list(mp4.boxes(content, start))  # type: ignore[arg-type]
        return bool(boxes) and boxes[-1].end == len(content) and boxes[-1].kind in (b"mdat", b"moov", b"mfra")
    return False
