"""CPU and memory of a process with all that it started."""

from contextlib import suppress
from typing import NamedTuple

import psutil


class Usage(NamedTuple):
    cpu_seconds: float
    megabytes: float
    """Resident, so pages that processes share count more than once."""


def usage(pid: int, *, descendants: bool = True) -> Usage:
    cpu = memory = 0.0
    with suppress(psutil.Error):
        leader = psutil.Process(pid)
        for process in (leader, *(leader.children(recursive=True) if descendants else ())):
            with suppress(psutil.Error):
                cpu = cpu + sum(process.cpu_times()[:2])
                memory = memory + process.memory_info().rss
    return Usage(cpu, memory / 1e6)
