"""Signs of life: from each process to the supervisor, and from the supervisor to the admin side."""

import json
import logging
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from edge_app.node import Node

REPORT_SECONDS = 2.0
_STALE_REPORT_SECONDS = 3 * REPORT_SECONDS
_LONGEST_GAP_SECONDS = 1.0  # a supervisor that has not looked for longer was itself held up
_KEYS = {"name", "up", "state", "pid", "restarts", "memory_bytes", "cpu_seconds"}
_HEALTHY, _WAITING = 0o600, 0o400  # the file's time and mode say all, so a full disk does not silence a process


def start_logging() -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    logging.raiseExceptions = False
    logging.getLogger("edge_app").setLevel(logging.INFO)


class Heartbeat:
    def __init__(self, node: Node, name: str) -> None:
        self._file = node.run / f"{name}.beat"
        self._last, self._mode = 0.0, 0
        self._stamp, self._looked, self._silence = 0, 0.0, float("inf")

    def reset(self) -> None:
        with suppress(OSError):
            self._file.touch()
            os.utime(self._file, (0, 0))

    def remove(self) -> None:
        with suppress(OSError):
            self._file.unlink()

    def beat(self) -> None:
        self._mark(_HEALTHY)

    def wait_for_redis(self) -> None:
        """Alive but of no use, which a restart would not mend."""
        self._mark(_WAITING)

    def _mark(self, mode: int) -> None:
        if time.monotonic() - self._last > 0.2 or mode != self._mode:
            self._last, self._mode = time.monotonic(), mode
            with suppress(OSError):
                self._file.chmod(mode)
                os.utime(self._file)

    def read(self) -> tuple[float, bool]:
        """Seconds watched since the last sign of life, and whether the process was waiting.

        Not the file's age: a step of the clock, or a pause of a virtual machine, must not get a healthy process killed.
        """
        try:
            status = self._file.stat()
        except OSError:
            return float("inf"), False
        now = time.monotonic()
        if status.st_mtime_ns == self._stamp:
            self._silence += min(now - self._looked, _LONGEST_GAP_SECONDS)
        else:
            self._silence = 0.0 if status.st_mtime_ns else float("inf")
        self._stamp, self._looked = status.st_mtime_ns, now
        return self._silence, status.st_mode & 0o777 == _WAITING


def report_file(node: Node) -> Path:
    return node.run / f"health-{'-'.join(node.settings.roles)}.json"


def write_health(node: Node, processes: list[dict[str, Any]]) -> None:
    file, content = report_file(node), json.dumps(processes).encode()
    draft = file.with_suffix(".draft")
    try:
        draft.write_bytes(content)
        draft.replace(file)
    except OSError:  # a full disk, on which the old report's own room can still be written over
        with suppress(OSError), file.open("r+b", buffering=0) as old:
            old.write(content.ljust(os.fstat(old.fileno()).st_size))


def _read_report(file: Path) -> list[dict[str, Any]]:
    processes = json.loads(file.read_bytes())
    if isinstance(processes, list) and all(isinstance(each, dict) and each.keys() >= _KEYS for each in processes):
        return processes
    raise ValueError


def read_health(node: Node) -> list[dict[str, Any]]:
    """The processes of every supervisor that uses this state folder."""
    newest: dict[str, dict[str, Any]] = {}
    reports = []
    for file in node.run.glob("health-*.json"):
        with suppress(OSError, ValueError, RecursionError):
            reports.append((file.stat().st_mtime, _read_report(file)))
    for written, processes in sorted(reports, key=lambda report: report[0]):
        silent = time.time() - written > _STALE_REPORT_SECONDS
        for each in processes:
            unsupervised = {"up": False, "state": "unsupervised"} if silent else {}
            newest[each["name"]] = {"reload_refused": False} | each | unsupervised
    return list(newest.values())
