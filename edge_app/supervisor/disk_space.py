"""How much room the cache's disk has, and a little of it that is set aside."""

import math
import os
import shutil
from contextlib import suppress
from pathlib import Path

_MOST_BYTES, _MOST_INODES = 128 * 2**20, 32768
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


def room_to_write(state: Path) -> float:
    """What the node's own small files need."""
    return min(0.5, 4 * _SPARE_FILES * _SPARE_BYTES / (reserved_bytes(state) or 1))


def set_spare_aside(state: Path) -> None:
    """Files that hold a little of the disk against the day when something else has filled it."""
    with suppress(OSError):
        if room(state) > 0.75:
            (state / "spare").mkdir(mode=0o700, exist_ok=True)
            for file in (state / "spare" / str(number) for number in range(_SPARE_FILES)):
                if not file.exists() or file.stat().st_size < _SPARE_BYTES:
                    file.write_bytes(os.urandom(_SPARE_BYTES))  # zeros would take no room where files are compressed
