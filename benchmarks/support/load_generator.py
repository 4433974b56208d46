"""Plays large audiences with a small C program, which leaves the cores to the cache that is measured."""

import shutil
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from host_system.errors import ViewaheadError

_CONNECTIONS = 6  # for each viewer, as a browser has
BEFORE_PLAYBACK = -1.0


class Round(NamedTuple):
    """Requests that a viewer makes together. There is at least one."""

    time: float
    """Seconds into playback, or `BEFORE_PLAYBACK`: then the viewer waits for the replies."""
    paths: Sequence[str]


class Viewer(NamedTuple):
    arrival: float
    rounds: Sequence[Round]


class Outcome(NamedTuple):
    round: Round
    seconds: float
    """From the moment at which the round was due to its last reply."""
    failed: int
    hits: int


class LoadGenerator:
    """Compiles the program into a scratch folder."""

    def __init__(self, folder: Path) -> None:
        if not (compiler := shutil.which("cc")):
            raise ViewaheadError("cc was not found: apt install gcc")
        self._program = folder / "load_generator"
        subprocess.run([compiler, "-O2", "-o", self._program, Path(__file__).with_suffix(".c"), "-lm"], check=True)

    def play(self, url: str, viewers: Sequence[Viewer], limit_seconds: float) -> list[Outcome]:
        """Plays against the URL's port on loopback. What has no answer within the limit has failed."""
        command = [str(each) for each in (self._program, urlsplit(url).port, _CONNECTIONS, limit_seconds)]
        played = subprocess.run(
            command, input="".join(_schedule(viewers)), stdout=subprocess.PIPE, text=True, check=True
        )
        rounds = [round_ for viewer in viewers for round_ in viewer.rounds]
        lines = map(str.split, played.stdout.splitlines())
        return [
            Outcome(round_, float(seconds), int(failed), int(hits))
            for round_, (seconds, failed, hits) in zip(rounds, lines, strict=True)
        ]


def _schedule(viewers: Sequence[Viewer]) -> Iterator[str]:
    for viewer in viewers:
        yield f"viewer {viewer.arrival}\n"
        for round_ in viewer.rounds:
            yield f"round {round_.time}\n"
            yield from (f"get {path}\n" for path in round_.paths)
