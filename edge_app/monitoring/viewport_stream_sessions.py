"""The sessions that are running, as a file each. A session holds a lock on its own, so a dead one is told at once."""

import fcntl
import json
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from edge_app.monitoring.metrics import VIEWPORT_COUNTERS
from edge_app.node import Node
from host_system.errors import ViewaheadError
from host_system.files import write_atomically

Status = dict[str, Any]


class FullError(ViewaheadError):
    pass


class SessionRegistry:
    def __init__(self, node: Node) -> None:
        self._folder, self._cores = node.run / "viewport", node.settings.viewport_cores

    def sessions(self) -> list[Status]:
        return [
            status
            for lock_file in self._lock_files()
            if _is_held(lock_file) and (status := _read(lock_file.with_suffix(".json")))
        ]

    def summary(self, sites: Sequence[Node]) -> dict[str, Any]:
        names = [site.site for site in sites]
        counts = {name: sum(self._counts(site).get(name, 0) for site in names) for name in VIEWPORT_COUNTERS}
        sessions = [each for each in self.sessions() if each["site"] in names]
        gauges = {"sessions": len(sessions), "cores_taken": sum(each["cores"] for each in sessions)}
        return {"cores": self._cores, "sessions": sessions, "counts": counts, "gauges": gauges}

    def sweep(self) -> None:
        with suppress(OSError), self._turn():
            for lock_file in self._lock_files():
                if not _is_held(lock_file):
                    self._count(str(_read(lock_file.with_suffix(".json")).get("site", "")), "sessions_failed")
                    _remove_files(lock_file)

    @contextmanager
    def admitted(self, status: Status, memory: float) -> Iterator[Callable[[Status], None]]:
        """Gives a way to update the status, whose `cores` is at first an estimate. Raises if there is no room."""
        lock_file = self._folder / f"{os.getpid()}.session"

        def publish(newest: Status) -> None:
            with suppress(OSError):
                merged = status | newest | {"cores": max(status["cores"], newest.get("cores", 0))}
                write_atomically(lock_file.with_suffix(".json"), json.dumps(merged).encode())

        with self._turn():
            refusal = self._refusal(status["cores"], memory)
            self._count(status["site"], "sessions_refused" if refusal else "sessions_started")
            if not refusal:
                fcntl.flock(held := lock_file.open("w"), fcntl.LOCK_EX)
                publish({})
        if refusal:
            raise FullError(refusal)
        with held:
            yield publish
            with self._turn():
                _remove_files(lock_file)

    def _refusal(self, cores: float, memory: float) -> str | None:
        free = self._cores - sum(each["cores"] for each in self.sessions())
        if cores > free:
            return f"the edge is full: this video needs {cores:.2g} cores, and {max(0, free):.2g} are free"
        if memory > psutil.virtual_memory().available / 2:
            return f"the edge is full: this video needs {memory / 1e9:.2g} GB of memory"
        return None

    def _lock_files(self) -> list[Path]:
        return sorted(self._folder.glob("*.session"))

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """One process at a time."""
        self._folder.mkdir(exist_ok=True)
        with (self._folder / "turn").open("w") as turn:
            fcntl.flock(turn, fcntl.LOCK_EX)
            yield

    def _count(self, site: str, name: str) -> None:
        counts = Counter(self._counts(site))
        counts[name] += 1
        by_site = _read(self._folder / "counts.json") | {site: counts}
        write_atomically(self._folder / "counts.json", json.dumps(by_site).encode())

    def _counts(self, site: str) -> dict[str, int]:
        counts = _read(self._folder / "counts.json").get(site)
        if not isinstance(counts, dict):
            return {}
        return {name: count for name, count in counts.items() if isinstance(count, int)}


def _is_held(lock_file: Path) -> bool:
    try:
        with lock_file.open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _read(file: Path) -> Status:
    try:
        return dict(json.loads(file.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _remove_files(lock_file: Path) -> None:
    for file in (lock_file, lock_file.with_suffix(".json")):
        file.unlink(missing_ok=True)
