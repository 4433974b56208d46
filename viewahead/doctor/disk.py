"""Whether the state folder can be used, and how much the cache could hold there."""

import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

from edge_app.node import Node
from edge_app.settings.declared import Settings
from edge_app.supervisor import disk_space
from edge_app.supervisor.full_disk import FULL_BELOW
from host_system.errors import ViewaheadError
from viewahead.doctor.warning import CheckWarning

_MEASURING_SECONDS = 2.0
_TILE_BYTES = 16_000  # about the mean of a 6×4 grid's one-second segments


def state_folder(settings: Settings) -> str | CheckWarning:
    folder, cache = settings.folder, Node(settings, "").cache
    _check_writable(folder)
    if "nginx" not in settings.roles:
        return str(folder)
    disk = _nearest_existing(cache)  # the cache may be a disk of its own
    free, system = shutil.disk_usage(disk).free, os.statvfs(disk)
    found = f"{folder}, {_size(free)} free"
    if disk_space.room(disk) < FULL_BELOW:
        full = f"{found}{f' and {system.f_favail:,} inodes' if system.f_files else ''}: the disk is full"
        if any(files for _, _, files in os.walk(cache)):
            return CheckWarning(f"{full}, so nothing is stored until serve has evicted from the cache")
        raise ViewaheadError(f"{full}, so serve would store nothing")
    available = max(0, free - disk_space.reserved_bytes(disk))
    if (held := _held(cache, settings.cache_size - available)) is not None:
        return CheckWarning(
            f"{found}: the cache would evict at {_size(available + held)}, before --cache-size is reached"
        )
    if 0 < system.f_files * _TILE_BYTES < settings.cache_size / 2:
        return CheckWarning(
            f"{found}: with small tiles, its {system.f_files:,} inodes run out long before --cache-size"
        )
    return f"{found} for a cache of up to {_size(settings.cache_size)}"


def _check_writable(folder: Path) -> None:
    for wanted in (folder, folder / "run", folder / "logs"):
        existing = _nearest_existing(wanted)
        if not existing.is_dir():
            raise ViewaheadError(f"{existing} is not a folder: choose another --state-dir")
        if not os.access(existing, os.W_OK | os.X_OK):
            raise ViewaheadError(f"cannot write to {existing}: run this as serve's user, or choose another --state-dir")


def _nearest_existing(path: Path) -> Path:
    return next(each for each in (path, *path.parents) if os.path.lexists(each))


def _held(cache: Path, wanted: int) -> int | None:
    """The bytes in the cache. None if they are as many as are wanted, or take too long to count."""
    held, deadline = 0, time.monotonic() + _MEASURING_SECONDS
    for folder, _, names in os.walk(cache):
        if held >= wanted or time.monotonic() > deadline:
            return None
        for name in names:
            with suppress(OSError):
                held += os.stat(Path(folder, name)).st_blocks * 512
    return held if held < wanted else None


def _size(count: int) -> str:
    return f"{count / 2**30:.1f} GiB" if count >= 2**30 else f"{count / 2**20:.0f} MiB"
