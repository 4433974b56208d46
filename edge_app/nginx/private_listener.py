"""Reaching the origin through NGINX, so that one program decides where requests may go and what is stored."""

from collections.abc import Mapping
from contextlib import closing
from typing import NamedTuple

from urllib3.connection import HTTPConnection

from edge_app.node import Node
from edge_app.settings.addresses import Endpoint
from host_system.downloads import CHUNK_BYTES, FAILURES, joined
from host_system.errors import ViewaheadError

WHEN_DUE = "X-Viewahead-When-Due"
"""Asks the app to fetch a live manifest only if an update is due. In its reply, the seconds until the next one is."""


class Relayed(NamedTuple):
    status: int
    update_seconds: float | None


class Document(NamedTuple):
    status: int
    headers: list[tuple[str, str]]
    body: bytes
    """Decoded, if the origin compressed it."""

    def header(self, name: str) -> str:
        return next((value for own, value in self.headers if own.lower() == name.lower()), "")


def ask(
    server: Endpoint, target: str, headers: Mapping[str, str], limit: int, timeout: float, method: str = "GET"
) -> Document:
    """Sends the target as it is spelt, since a signature may cover the spelling. Raises one of `FAILURES`.

    A pool of connections would spell it anew, whether that of urllib3 or of requests.
    """
    with closing(HTTPConnection(server.host, server.port, timeout=timeout)) as connection:
        connection.request(method, target, headers={**headers, "Connection": "close"}, preload_content=False)
        with closing(connection.getresponse()) as reply:
            return Document(reply.status, list(reply.headers.items()), joined(reply.stream(CHUNK_BYTES), limit))


class PrivateListener:
    def __init__(self, node: Node) -> None:
        self._node = node

    def relay(self, target: str, *, when_due: bool = False) -> Relayed | None:
        """Has the app fetch a manifest as it does for a player. None if the app is away."""
        node, settings = self._node, self._node.settings
        headers = {"X-Viewahead-Key": node.key("app"), "X-Viewahead-Target": target, "User-Agent": "Viewahead"}
        if when_due:
            headers[WHEN_DUE] = "1"
        try:
            reply = ask(settings.app_listen.reachable, "/manifest", headers, 0, settings.fetch_timeout + 2, "HEAD")
        except FAILURES:
            return None
        return Relayed(reply.status, float(seconds) if (seconds := reply.header(WHEN_DUE)) else None)

    def fetch(
        self, target: str, limit: int, headers: Mapping[str, str] | None = None, kind: str = "documents"
    ) -> Document:
        """Documents are manifests, side files and indexes, which NGINX keeps only briefly. Else it is `segments`."""
        settings, sent = self._node.settings, {**(headers or {}), "Host": self._node.key(kind)}
        try:
            return ask(settings.warm_listen.reachable, target, sent, limit, settings.fetch_timeout + 1)
        except FAILURES as error:
            raise ViewaheadError(f"it could not be fetched ({type(error).__name__})") from None
