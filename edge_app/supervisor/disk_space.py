"""Keeping room on the cache's disk. NGINX evicts for bytes but not for inodes, and only files that it has indexed,
which after a start takes it minutes."""

import math
import os
import shutil
import threading
import time
from contextlib import suppress
from pathlib import Path

from edge_app.nginx import cache_files

_MOST_BYTES, _MOST_INODES = 128 * 2**20, 32768
_EVICTING_BELOW = 0.9  # of the reserve. NGINX, which knows better what is in use, starts at 1
_EVICTED_SHARE = 4  # the least lately used quarter of one folder at a time
_LOOK_SECONDS, _HOPELESS_SECONDS = 0.2, 5.0
_SPARE_FILES, _SPARE_BYTES = 32, 2**15


def reserved_bytes(folder: Path) -> int:
    """What the cache keeps free by evicting."""
    return min(_MOST_BYTES, shutil.disk_usage(folder).total // 4)


def room(folder: Path) -> float:
    """How much is left of the reserve, of bytes or of inodes, whichever is scarcer. 1 is all of it."""
    system = os.statvfs(folder)
    reserved_inodes = min(_MOST_INODES, system.f_files // 4)  # none, where inodes are made on demand
    of_inodes = system.f_favail / reserved_inodes if reserved_inodes else math.inf
    reserve = reserved_bytes(folder)
    return min(of_inodes, shutil.disk_usage(folder).free / reserve if reserve else math.inf)


def evict(cache: Path, wanted_room: float) -> bool:
    """False if the cache is empty and the room still lacks. Names are hashes, so each folder is a fair sample."""
    is_empty = False
    while not is_empty:
        is_empty = True
        for folder in cache_files.folders(cache):
            if room(cache) >= wanted_room:
                return True
            is_empty &= not _evict_from(folder)
    return room(cache) >= wanted_room


def _evict_from(folder: Path) -> int:
    used, deleted = [], 0
    for entry in cache_files.entries_in(folder):
        with suppress(OSError):
            used.append((max(entry.stat().st_atime, entry.stat().st_mtime), entry.path))
    for _, path in sorted(used)[: math.ceil(len(used) / _EVICTED_SHARE)]:
        with suppress(OSError):
            os.unlink(path)
            deleted += 1
    return deleted


def start_evicting(cache: Path, stopped: threading.Event) -> None:
    def keep_room() -> None:
        while not stopped.wait(_LOOK_SECONDS):
            with suppress(OSError):
                if room(cache) < _EVICTING_BELOW and not evict(cache, 1):
                    time.sleep(_HOPELESS_SECONDS)

    threading.Thread(target=keep_room, name="evicting", daemon=True).start()


def make_room_to_write(state: Path) -> None:
    """For the node's own small files, before a start, a reload or a drain: from the cache, or else from the spare."""
    with suppress(OSError):
        needed = min(0.5, 4 * _SPARE_FILES * _SPARE_BYTES / (reserved_bytes(state) or 1))
        if room(state) < needed and (state / "cache").is_dir():
            evict(state / "cache", needed)
        if room(state) < needed:
            shutil.rmtree(state / "spare")


def set_spare_aside(state: Path) -> None:
    """Files that hold a little of the disk against the day when something else has filled it."""
    with suppress(OSError):
        if room(state) > 0.75:
            (state / "spare").mkdir(mode=0o700, exist_ok=True)
            for file in (state / "spare" / str(number) for number in range(_SPARE_FILES)):
                if not file.exists() or file.stat().st_size < _SPARE_BYTES:
                    file.write_bytes(os.urandom(_SPARE_BYTES))  # zeros would take no room where files are compressed
