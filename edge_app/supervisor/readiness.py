"""Saying whether the node wants players: to load balancers, and to systemd."""

import os
import socket
from contextlib import suppress
from pathlib import Path

from edge_app.node import Node
from edge_app.supervisor.health import read_health


def _mark(node: Node) -> Path:
    """NGINX looks for it too. It is empty, and withdrawn by deleting, so neither needs room on the disk."""
    return node.settings.folder / "public/ready"


def declare_ready(node: Node) -> None:
    if "nginx" in node.settings.roles and not _mark(node).exists():
        _mark(node).touch()
        _mark(node).chmod(0o644)


def withdraw(node: Node) -> None:
    if "nginx" in node.settings.roles:
        with suppress(OSError):
            _mark(node).unlink()


def is_declared(node: Node) -> bool:
    return _mark(node).exists()


def is_ready(node: Node) -> bool:
    """Playback needs only NGINX, so no other process counts."""
    return is_declared(node) and any(each["name"] == "nginx" and each["up"] for each in read_health(node))


def tell_systemd(news: str) -> None:
    """For a unit of Type=notify."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as link:
            link.sendto(news.encode(), "\0" + address[1:] if address.startswith("@") else address)
