"""Asking the observer: one line of JSON each way, over a socket in the state folder."""

import json
import socket
from typing import Any

from tiled_dash.errors import ViewaheadError

# Relative to the state folder, in which every process runs: a socket's whole path may have only 107 bytes.
SOCKET = "run/observer.sock"


def ask_observer(question: str, *, timeout: float = 2.0, **arguments: Any) -> Any:
    try:
        with socket.socket(socket.AF_UNIX) as link:
            link.settimeout(timeout)
            link.connect(SOCKET)
            link.sendall(json.dumps([question, arguments]).encode() + b"\n")
            with link.makefile("rb") as reply:
                return json.loads(reply.readline())
    except (OSError, ValueError):
        raise ViewaheadError("the observer does not answer") from None
