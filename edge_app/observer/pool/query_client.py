"""Asking a process about its sites, over a socket in the state folder."""

from collections.abc import Sequence
from typing import Any

from edge_app.node import Node
from host_system import questions

IS_OPEN = "is_open"


def socket_of(process: str) -> str:
    """The path of this process's socket, relative to the state folder."""
    return f"run/{process}.sock"


def ask(
    process: str, sites: Sequence[Node], question: str, *, timeout: float = 2.0, **arguments: Any
) -> dict[str, Any]:
    """Gives the answers by site. A site that gives none is left out, as all are if the process is away."""
    if not sites:
        return {}
    file = sites[0].settings.folder / socket_of(process)
    try:
        return dict(questions.ask(file, question, timeout, sites=[site.site for site in sites], arguments=arguments))
    except (OSError, ValueError):
        return {}
