"""`viewahead serve` as a child process, for the API, the demo, the tests and the benchmarks."""

import os
import re
import select
import signal
import subprocess
import sys
import tempfile
import weakref
from pathlib import Path
from typing import Any, Self

from host_system.downloads import request_without_proxy
from host_system.errors import ViewaheadError
from host_system.processes import Child


class RunningEdge:
    def __init__(self, state_dir: Path, *flags: str, **options: Any) -> None:
        """Returns once it is ready. It takes free ports unless the flags name others."""
        self.state_dir = state_dir
        command = [
            sys.executable,
            "-m",
            "viewahead",
            "serve",
            f"--state-dir={state_dir}",
            "--listen=0",
            "--admin-listen=0",
        ]
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 - it is read after the edge has stopped too
        weakref.finalize(self, self._errors.close)
        self.child = Child(
            [*command, *flags], orphan_signal=signal.SIGTERM, stdout=subprocess.PIPE, stderr=self._errors, **options
        )
        try:
            printed = self._await_announcement()
        except BaseException:
            self.stop()
            raise
        self.url, self.admin_url = (_url_after(label, printed) for label in ("player at", "Dashboard"))

    def _await_announcement(self) -> str:
        assert self.child.stdout
        printed = ""
        while "  Logs " not in printed:
            if not select.select([self.child.stdout], [], [], 0.05)[0]:
                if "  Logs " in (errors := self.stderr_text()):  # the access log has standard output
                    return errors
                continue
            if not (output := os.read(self.child.stdout.fileno(), 2**16)):
                self.child.wait()
                last = self.stderr_text().strip().rpartition("\n")[2]
                raise ViewaheadError(last.removeprefix("viewahead: ") or "the edge did not start")
            printed += output.decode(errors="replace")
        return printed

    def stderr_text(self) -> str:
        return os.pread(self._errors.fileno(), 2**24, 0).decode(errors="replace")

    def admin(self, path: str) -> Any:
        return request_without_proxy("GET", self.admin_url + path, timeout=10).json()

    def stats(self) -> Any:
        return self.admin("/api/stats")

    def stop(self) -> None:
        """At once, without draining."""
        self.child.send_signal(signal.SIGINT)
        self.child.stop(grace=20)
        if self.child.stdout:
            self.child.stdout.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()


def _url_after(label: str, text: str) -> str:
    match = re.search(rf"{label} +(\S+)/", text)
    return match[1] if match else ""
