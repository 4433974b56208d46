"""Asking an observer: one line of JSON each way, over a socket in the state folder."""

import json
import socket
from typing import Any, NamedTuple

from edge_app.node import Node
from host_system.errors import ViewaheadError


class ObserverAddress(NamedTuple):
    site: str
    shard: int
    socket: str


def observers(node: Node) -> list[ObserverAddress]:
    shards = [shard for site in node.sites() for shard in site.shards()]
    return [ObserverAddress(each.site, each.shard, each.observer_socket) for each in shards]


def ask_observer(address: ObserverAddress, question: str, *, timeout: float = 2.0, **arguments: Any) -> Any:
    try:
        with socket.socket(socket.AF_UNIX) as link:
            link.settimeout(timeout)
            link.connect(address.socket)
            link.sendall(json.dumps([question, arguments]).encode() + b"\n")
            with link.makefile("rb") as reply:
                return json.loads(reply.readline())
    except (OSError, ValueError):
        raise ViewaheadError("the observer does not answer") from None
