"""Asking a process about its sites: one line of JSON each way, over a socket in the state folder."""

import json
import socket
from collections.abc import Sequence
from typing import Any

from edge_app.node import Node
from host_system.files import short_name

IS_OPEN = "is_open"


def socket_of(process: str) -> str:
    """Relative to the state folder."""
    return f"run/{process}.sock"


def ask(
    process: str, sites: Sequence[Node], question: str, *, timeout: float = 2.0, **arguments: Any
) -> dict[str, Any]:
    """Gives the answers by site. A site that gives none is left out, as all are if the process is away."""
    if not sites:
        return {}
    file = sites[0].settings.folder / socket_of(process)
    try:
        with socket.socket(socket.AF_UNIX) as link, short_name(file) as name:
            link.settimeout(timeout)
            link.connect(name)
            link.sendall(json.dumps([[site.site for site in sites], question, arguments]).encode() + b"\n")
            with link.makefile("rb") as reply:
                return dict(json.loads(reply.readline()))
    except (OSError, ValueError):
        return {}
