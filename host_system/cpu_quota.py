"""Reading the CPU quota that Linux's control groups, of version 1 or 2, set for this process."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_UNIFIED = ""  # version 2 has one hierarchy, for which no controller is named
_OCTAL_ESCAPE = re.compile(r"\\([0-7]{3})")


def cpu_quota(process: Path = Path("/proc/self")) -> float:
    """The least quota, in cores, of the process's group and of all above it. Infinite if none can be read."""
    try:
        return min(map(_quota_of, _group_folders(process)), default=math.inf)
    except (OSError, ValueError):
        return math.inf


def _group_folders(process: Path) -> Iterator[Path]:
    groups: dict[str, PurePosixPath] = {}
    for line in _lines(process / "cgroup"):
        _, controllers, path = line.split(":", 2)
        groups |= dict.fromkeys(controllers.split(","), PurePosixPath(path))
    for controller, root, mount_point in _mounts(process):
        group = groups.get(controller, root)
        # A container is shown only a part of the hierarchy, and its group may lie outside that part.
        is_shown = group.is_relative_to(root) and ".." not in group.parts
        below = group.relative_to(root) if is_shown else PurePosixPath()
        yield from (mount_point / each for each in (below, *below.parents))


def _mounts(process: Path) -> Iterator[tuple[str, PurePosixPath, Path]]:
    """Each hierarchy that can hold a quota: its controller, the group that is mounted, and where."""
    for line in _lines(process / "mountinfo"):
        mount, _, file_system = line.partition(" - ")
        kind, *_, options = file_system.split(" ")
        if kind == "cgroup2" or (kind == "cgroup" and "cpu" in options.split(",")):
            root, mount_point = map(_unescaped, mount.split(" ")[3:5])
            yield _UNIFIED if kind == "cgroup2" else "cpu", PurePosixPath(root), Path(mount_point)


def _quota_of(group: Path) -> float:
    with suppress(OSError, ValueError):  # "max" stands for none
        quota, period = (group / "cpu.max").read_text().split()
        return int(quota) / int(period)
    with suppress(OSError, ValueError):
        if (allowed := int((group / "cpu.cfs_quota_us").read_text())) > 0:  # -1 stands for none
            return allowed / int((group / "cpu.cfs_period_us").read_text())
    return math.inf


def _lines(file: Path) -> list[str]:
    return os.fsdecode(file.read_bytes()).split("\n")[:-1]


def _unescaped(path: str) -> str:
    return _OCTAL_ESCAPE.sub(lambda match: chr(int(match[1], 8)), path)
