"""One supervised process: started, watched, and started again."""

import logging
import os
import signal
import socket
import sys
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import psutil

from edge_app.node import Node
from edge_app.settings.addresses import Endpoint
from edge_app.supervisor.health import Heartbeat
from edge_app.supervisor.orphan import Orphan, record_process
from edge_app.supervisor.output import MaskedOutput
from host_system.errors import ViewaheadError
from host_system.files import write_atomically
from host_system.processes import Child

log = logging.getLogger(__name__)

PYTHON = (sys.executable, "-P", "-m")
STARTUP_SECONDS = 60.0
_SILENT_SECONDS = 4.0  # four heartbeats
_LISTING_SECONDS = 5.0  # finding a process's children means reading all of /proc
_LOG_BYTES = 8 * 2**20
_NOT_PASSED_ON = ("CELERY_", "NGINX", "NOTIFY_SOCKET")
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")  # the matrices are small


def environment_of(node: Node) -> dict[str, str]:
    package_root = str(Path(__file__).parents[2])
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_NOT_PASSED_ON)}
    environment |= node.environment() | _ONE_THREAD | {"C_FORCE_ROOT": "1", "GUNICORN_CMD_ARGS": ""}
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, [package_root, os.environ.get("PYTHONPATH")]))
    return environment


class Service:
    """It is ready when its `endpoint` accepts connections or, without one, when its heart beats."""

    orphan_signal: int = signal.SIGTERM
    shares_stdout = False
    executable: Path | None = None
    """What to run, if the command's first word is only a name."""

    def __init__(self, node: Node, name: str, command: Sequence[str | Path], endpoint: Endpoint | None = None) -> None:
        self.node, self.name, self.command, self.endpoint = node, name, command, endpoint
        self.log_file = node.logs / f"{name}.log"
        self.child: Child | Orphan | None = None
        self._output: MaskedOutput | None = None
        self.state, self.restarts = "starting", 0
        self._heartbeat = Heartbeat(node, name)
        self._process_tree: list[psutil.Process] = []
        self._started = self._counted = self._retry_at = self._pause = 0.0
        self._memory = self._cpu = 0.0
        self._working_folder = self._state_folder()

    def _state_folder(self) -> int | None:
        """Its inode, by which one that was deleted and made again is told from the old."""
        with suppress(OSError):
            return self.node.settings.folder.stat().st_ino
        return None

    def can_serve_as(self, wanted: "Service") -> bool:
        """After a reload, without a restart."""
        return self.command == wanted.command

    def start(self) -> None:
        self._heartbeat.reset()
        self._working_folder = self._state_folder()
        environment = environment_of(self.node)
        if self.name == "redis":
            environment["LC_ALL"] = "C"  # from 7.2 on it refuses to start under a locale that is not installed
        self._output = MaskedOutput(self.log_file)
        with closing(self._output) as output:
            self.child = Child(
                self.command,
                executable=self.executable,
                orphan_signal=self.orphan_signal,
                cwd=self.node.settings.folder,
                env=environment,
                stdout=None if self.shares_stdout else output.descriptor,
                stderr=output.descriptor,
            )
        self.state, self._started, self._counted, self._process_tree = "starting", time.monotonic(), 0.0, []
        record_process(self._record, self.child.pid)

    @property
    def _record(self) -> Path:
        return self.node.run / f"{self.name}.started"

    def stop(self, grace: float) -> None:
        if self.child:
            self.child.stop(grace)
            self.child = None
            self._await_output()
            with suppress(OSError):
                self._record.unlink()

    def forget(self) -> None:
        """For one that will not run again."""
        self._heartbeat.remove()

    def trouble(self) -> str | None:
        """Why it has to be started again, if it has."""
        assert self.child
        if (status := self.child.poll()) is not None:
            return f"ended with status {status}" if status >= 0 else f"was killed by signal {-status}"
        if self._frozen():
            return "was frozen"
        if self._state_folder() not in (self._working_folder, None):
            return "works in a state folder that was deleted"
        was_starting = self.state == "starting"
        if self.endpoint:
            self.state = "running" if self.state == "running" or _accepts(self.endpoint) else "starting"
        else:
            silence, waiting = self._heartbeat.read()
            if silence < _SILENT_SECONDS:
                self.state = "waiting for Redis" if waiting else "running"
            elif self.state != "starting":
                return "stalled"
        if was_starting and self.state != "starting":
            self._list_processes()
        late = self.state == "starting" and time.monotonic() - self._started > STARTUP_SECONDS
        return "did not start" if late else None

    def watch(self) -> None:
        now = time.monotonic()
        if self.child and (trouble := self.trouble()):
            log.warning("%s %s; starting it again (see %s)", self.name, trouble, self.log_file)
            self.stop(grace=0)
            # One that keeps failing to start must not take a core, nor stay away long once the cause is gone.
            self._pause = min(2.0, 2 * self._pause + 0.1) if self.state == "starting" else 0.0
            self.state, self._retry_at = "restarting", now + self._pause
        if not self.child and now >= self._retry_at:
            self.restarts += 1
            try:
                self.start()
            except (OSError, ViewaheadError) as error:
                log.warning("%s cannot be started: %s", self.name, error)
                self._retry_at = now + 2

    def _frozen(self) -> bool:
        if time.monotonic() - self._counted > _LISTING_SECONDS:
            self._list_processes()
        for process in self._process_tree:
            try:
                if process.status() == psutil.STATUS_STOPPED:
                    if self.child and process.pid == self.child.pid:
                        return True
                    log.warning("a worker of %s was frozen; ending it, so that it is replaced", self.name)
                    process.kill()
            except psutil.Error:
                self._counted = 0.0
        return False

    def _list_processes(self) -> None:
        assert self.child
        self._counted = time.monotonic()
        with suppress(psutil.Error):
            leader = psutil.Process(self.child.pid)
            self._process_tree = [leader, *(leader.children() if self.endpoint and self.name != "redis" else ())]
            self._memory = sum(process.memory_info().rss for process in self._process_tree)
            self._cpu = sum(sum(process.cpu_times()[:2]) for process in self._process_tree)
        with suppress(OSError):
            if self.log_file.stat().st_size > _LOG_BYTES:
                with self.log_file.open("rb") as whole:
                    whole.seek(-_LOG_BYTES, os.SEEK_END)
                    newest = whole.read(_LOG_BYTES)
                os.truncate(self.log_file, 0)
                write_atomically(self.log_file.with_suffix(".old.log"), newest, mode=0o600)

    def _await_output(self) -> None:
        if self._output:
            self._output.wait()

    def last_output(self) -> str:
        self._await_output()
        with suppress(OSError, IndexError):
            return self.log_file.read_bytes()[-2000:].decode(errors="replace").strip().splitlines()[-1]
        return ""

    def health(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "up": self.state == "running",
            "state": self.state,
            "pid": self.child and self.child.pid,
            "restarts": self.restarts,
            "memory_bytes": self._memory,
            "cpu_seconds": self._cpu,
        }


def _accepts(endpoint: Endpoint) -> bool:
    with suppress(OSError), socket.create_connection((endpoint.reachable.host, endpoint.port), timeout=0.2):
        return True
    return False
