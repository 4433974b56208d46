"""A process that an earlier `serve` started. It is no child of this one, so it is handled by its number."""

import filecmp
import os
import re
import signal
import time
from contextlib import suppress
from pathlib import Path

import psutil

_REPLACED_LIBRARY = re.compile(rb"\.so[.\d]* \(deleted\)$", re.MULTILINE)


def record_process(record: Path, pid: int) -> None:
    with suppress(OSError, psutil.Error):
        record.write_text(f"{pid} {_start_ticks(psutil.Process(pid))} {_boot()}")


def recorded_process(record: Path) -> psutil.Process | None:
    """The time of birth tells our process from a stranger that has its number by now."""
    with suppress(OSError, ValueError, OverflowError, psutil.Error):
        pid, started, *boot = record.read_text().split()
        process = psutil.Process(int(pid))
        actual_start = _start_ticks(process) if boot else process.create_time()  # as the first release recorded it
        if abs(actual_start - float(started)) < 0.01 and boot in ([], [_boot()]) and _is_alive(process):
            return process
    return None


def _start_ticks(process: psutil.Process) -> int:
    """In ticks since the machine started, which no step of the clock changes."""
    return int(Path(f"/proc/{process.pid}/stat").read_bytes().rpartition(b")")[2].split()[19])


def _boot() -> str:
    return Path("/proc/sys/kernel/random/boot_id").read_text().strip()


def _is_alive(process: psutil.Process) -> bool:
    """A process counts as a zombie as soon as its first thread has ended, but holds its files until the last has."""
    try:
        return process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1
    except psutil.Error:
        return False


class Orphan:
    """As much of `Child` as a service needs."""

    def __init__(self, process: psutil.Process) -> None:
        self._process, self.pid = process, process.pid

    @classmethod
    def recorded_in(cls, record: Path) -> "Orphan | None":
        return cls(process) if (process := recorded_process(record)) else None

    def runs(self, program: Path) -> bool:
        """Whether it runs that program, or a copy of it, with libraries that have not been upgraded since."""
        with suppress(OSError):
            is_same = filecmp.cmp(program, f"/proc/{self.pid}/exe", shallow=False)
            return is_same and not _REPLACED_LIBRARY.search(Path(f"/proc/{self.pid}/maps").read_bytes())
        return False

    @property
    def is_frozen(self) -> bool:
        with suppress(psutil.Error):
            return self._process.status() == psutil.STATUS_STOPPED
        return False

    def ports(self) -> set[int]:
        with suppress(psutil.Error):
            sockets = self._process.net_connections("tcp")
            return {each.laddr[1] for each in sockets if each.laddr and each.status == psutil.CONN_LISTEN}
        return set()

    def open_output(self) -> int:
        """The pipe that it prints to, which has had no reader since its parent died."""
        return os.open(f"/proc/{self.pid}/fd/2", os.O_RDONLY)

    def poll(self) -> int | None:
        """Its status is not to be had."""
        return None if _is_alive(self._process) else 0

    def send_signal(self, number: int) -> None:
        with suppress(psutil.Error):
            self._process.send_signal(number)

    def terminate(self) -> None:
        self.send_signal(signal.SIGTERM)

    def stop(self, grace: float) -> None:
        process_tree = [self._process]
        with suppress(psutil.Error):
            process_tree += self._process.children(recursive=True)
        if grace:
            self.terminate()
            await_end(process_tree, grace)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.pid, signal.SIGKILL)
        for process in process_tree:
            with suppress(psutil.Error):
                process.kill()
        await_end(process_tree, 1)


def await_end(processes: list[psutil.Process], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while any(map(_is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.01)
