"""Copying what a supervised process prints to its log, without the tokens in the URLs that it quotes."""

import fcntl
import os
import re
import sys
import threading
from contextlib import suppress
from pathlib import Path

from tiled_dash.credentials import masked

_PIPE_BYTES = 2**20
_LINE_BYTES = 2**14  # the rest of a longer line is dropped, since half a URL cannot be masked
_WORD = re.compile(r"\S+")
_EMERGENCY = re.compile(r"(?:nginx:|[\d/]+ [\d:]+) \[emerg\] (?:\d+#\d+: )?(.*)")
# NGINX says this of every file that was evicted or purged, when its own queue gets there.
_ALREADY_EVICTED = re.compile(rb'\[crit\] \d+#\d+: unlink\(\) "[^"]*/[0-9a-f]{32}" failed \(2: ')
_OPENING, _CLOSING = "\"'(<[", "\"'),.:;>]"


def masked_line(line: str) -> str:
    return _WORD.sub(_masked_word, line)


def _masked_word(match: re.Match[str]) -> str:
    word = match[0]
    if "/" not in word and "?" not in word:
        return word
    url = word.lstrip(_OPENING).rstrip(_CLOSING)
    return word.replace(url, masked(url), 1)


class MaskedOutput:
    """Give `descriptor` to the process, then close it. Copying goes on until the process and its workers end."""

    def __init__(self, log_file: Path, pipe: int | None = None) -> None:
        """`pipe` is that of a process that is running already."""
        self.emergency: str | None = None
        """What NGINX last gave as the reason for not going on. The log may have had no room for it."""
        self._log_file = log_file
        self._append("")
        if pipe is None:
            pipe, self.descriptor = os.pipe()
            # If the supervisor falls behind, lines are lost: NGINX must never wait for its log.
            os.set_blocking(self.descriptor, False)
        self._pipe = pipe
        if sys.platform == "linux":
            with suppress(OSError):
                fcntl.fcntl(self._pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        self._thread = threading.Thread(target=self._copy, name=log_file.name, daemon=True)
        self._thread.start()

    def close(self) -> None:
        os.close(self.descriptor)

    def wait(self) -> None:
        """For the last lines of a process that has ended."""
        self._thread.join(1)

    def _copy(self) -> None:
        with open(self._pipe, "rb") as pipe:
            starts_line = True
            while piece := pipe.readline(_LINE_BYTES):
                if starts_line and not _ALREADY_EVICTED.search(piece):
                    line = masked_line(piece.decode(errors="replace").removesuffix("\n"))
                    if emergency := _EMERGENCY.match(line):
                        self.emergency = emergency[1]
                    self._append(f"{line}\n")
                starts_line = piece.endswith(b"\n")

    def _append(self, text: str) -> None:
        """Opens the log each time, so that one that is deleted frees its room and is begun anew."""
        flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT
        with suppress(OSError), open(os.open(self._log_file, flags, 0o600), "ab") as log:  # the disk may be full
            log.write(text.encode())
