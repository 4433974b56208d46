"""Running FFmpeg, and turning its failures into one line."""

import errno
import re
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO, Any

from host_system import processes
from host_system.errors import ViewaheadError
from host_system.programs import find_program

_NO_ROOM = ("No space left on device", "Disk quota exceeded", "File too large")


class FfmpegError(ViewaheadError):
    pass


@cache
def program(encoder: str = "libx264") -> Path:
    """The system's FFmpeg, unless only the bundled one has the encoder."""
    found = find_program("ffmpeg")
    if encoder in encoders(found):
        return found
    try:
        if encoder in encoders(bundled := find_program("ffmpeg", "bundled")):
            return bundled
    except ViewaheadError:
        pass
    raise ViewaheadError(
        f"{found} has no {encoder} encoder: install an FFmpeg that has, or Viewahead's extra 'bundled'"
    )


@cache
def encoders(ffmpeg: Path) -> frozenset[str]:
    _, listed = processes.run([ffmpeg, "-hide_banner", "-encoders"], timeout=30)
    return frozenset(re.findall(r"^ [VA][\w.]{5} (\w\S*)", listed, re.MULTILINE))


def reading(path: Path) -> list[str]:
    """Whatever its name looks like, a file is a file."""
    return ["-protocol_whitelist", "file", "-i", f"file:{path.absolute()}"]


class Run:
    def __init__(self, child: processes.Child, log: IO[bytes]) -> None:
        assert child.stdout
        self.child, self.output, self._log = child, child.stdout, log

    def messages(self) -> str:
        self._log.seek(0)
        return self._log.read(2**20).decode(errors="replace")

    def check(self) -> None:
        status, messages = self.child.wait(), self.messages()
        # Some versions report a failed write and still end with status 0.
        if status == -signal.SIGXFSZ or any(f": {phrase}" in messages for phrase in _NO_ROOM):
            raise OSError(errno.ENOSPC, "No space left on device")
        if status == -signal.SIGKILL:
            raise FfmpegError("FFmpeg was killed, perhaps for want of memory: try --jobs 1 or a smaller --size")
        if status:
            lines = [re.sub(r"^(\[[^]]*\] *)+", "", line) for line in messages.splitlines() if line[:1].strip()]
            raise FfmpegError(f"FFmpeg failed: {(lines or [f'status {status}'])[0][:200]}")


@contextmanager
def running(
    arguments: Sequence[str], *, encoder: str = "libx264", level: str = "error", **options: Any
) -> Iterator[Run]:
    """Its output is to be read to the end. Leaving by an exception kills it."""
    command = [str(program(encoder)), "-hide_banner", "-nostats", "-loglevel", level, "-y", *arguments]
    with (
        tempfile.TemporaryFile() as log,
        processes.Child(command, stdout=subprocess.PIPE, stderr=log, **options) as child,
    ):
        try:
            yield (run := Run(child, log))
        except BaseException:
            child.stop(grace=0)
            raise
        run.check()


def output_of(arguments: Sequence[str], **options: Any) -> bytes:
    with running(arguments, **options) as run:
        return run.output.read()
