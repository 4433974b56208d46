"""The one place that starts other programs, and sees to it that they end."""

import ctypes
import logging
import math
import os
import resource
import shlex
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from host_system.cpu_quota import cpu_quota
from host_system.errors import ViewaheadError

log = logging.getLogger(__name__)

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


class Child(subprocess.Popen[bytes]):
    """A program in a process group of its own, told to stop if the thread that started it dies."""

    def __init__(self, command: Sequence[str | Path], *, orphan_signal: int = signal.SIGKILL, **options: Any) -> None:
        words = [str(word) for word in command]
        log.debug("%s", shlex.join(words))
        options.setdefault("stdin", subprocess.DEVNULL)
        follow_parent = partial(_prctl, _PR_SET_PDEATHSIG, int(orphan_signal)) if _prctl and orphan_signal else None
        try:
            super().__init__(words, start_new_session=True, preexec_fn=follow_parent, **options)
        except OSError as error:
            raise ViewaheadError(f"cannot run {options.get('executable') or words[0]}: {error.strerror}") from None
        self._ended = False

    def stop(self, grace: float = 3.0) -> None:
        """Asks it to end, then kills whatever is left of its group."""
        if self._ended:
            return
        self._ended = True
        if grace and self.poll() is None:
            self.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.wait(grace)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.pid, signal.SIGKILL)
        self.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        self.stop()
        with suppress(BrokenPipeError):
            super().__exit__(*exception)


def run(command: Sequence[str | Path], *, timeout: float | None = None, **options: Any) -> tuple[int, str]:
    """The exit status, and all that the program printed."""
    with Child(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options) as child:
        try:
            output, _ = child.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            raise ViewaheadError(f"{command[0]} did not finish within {timeout:g} s") from None
        return child.returncode, output.decode(errors="replace")


def allow_many_files() -> None:
    """Raises this process's limit on open files, which is usually 1,024, as far as it may."""
    with suppress(ValueError, OSError):
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def cores() -> int:
    """Those that this process may use, which in a container are fewer than the machine's."""
    count = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return math.ceil(min(count, cpu_quota()))
