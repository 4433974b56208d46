"""Asking another process a question over a Unix socket, with one line each way.

The question is a word, followed by a JSON object if it has arguments. The answer is JSON.
Release 0.2.0 takes `reload` in this form, so a newer command can reload an older node.
"""

import json
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from host_system.files import short_name


@contextmanager
def connected(file: Path, timeout: float) -> Iterator[socket.socket]:
    with socket.socket(socket.AF_UNIX) as link, short_name(file) as name:
        link.settimeout(timeout)
        link.connect(name)
        yield link


def ask(file: Path, question: str, timeout: float, /, **arguments: Any) -> Any:
    """The answer of the process that listens there. Raises OSError, or ValueError if it hangs up without one."""
    line = f"{question} {json.dumps(arguments)}" if arguments else question
    with connected(file, timeout) as link, link.makefile("rb") as reply:
        link.sendall(f"{line}\n".encode())
        return json.loads(reply.readline())


def receive(asker: socket.socket) -> tuple[str, dict[str, Any]]:
    """A question and its arguments. Raises OSError or ValueError."""
    with asker.makefile("rb") as lines:
        question, _, arguments = lines.readline().decode().strip().partition(" ")
    return question, json.loads(arguments or "{}")


def answer(asker: socket.socket, content: Any) -> None:
    """Sends the answer, unless the asker has gone, and hangs up."""
    with asker, suppress(OSError):
        asker.sendall(json.dumps(content).encode() + b"\n")
