"""Reaching the origin through NGINX, so that one program decides where requests may go and what is stored."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import requests
import urllib3

from edge_app.node import Node
from host_system.downloads import body_of
from host_system.errors import ViewaheadError


class Document(NamedTuple):
    status: int
    headers: list[tuple[str, str]]
    body: bytes
    """Decoded, if the origin compressed it."""

    def header(self, name: str) -> str:
        return next((value for own, value in self.headers if own.lower() == name.lower()), "")


class _Adapter(requests.adapters.HTTPAdapter):
    def send(self, request: requests.PreparedRequest, *arguments: Any, **options: Any) -> requests.Response:
        """A reload closes NGINX's idle connections, and a request may just have been sent on one."""
        try:
            return super().send(request, *arguments, **options)
        except requests.ConnectionError as error:
            if not isinstance(error.args[0], urllib3.exceptions.ProtocolError):
                raise
        self.close()  # the other connections are as old
        return super().send(request, *arguments, **options)


class PrivateListener:
    def __init__(self, node: Node) -> None:
        self._node = node
        # Not a session, which would keep cookies, follow redirects and use the environment's proxies.
        self._adapter = _Adapter(pool_maxsize=64)

    def relay(self, target: str) -> int | None:
        """Has the app fetch a manifest as it does for a player. Gives the status, or None if the app is away."""
        node = self._node
        headers = {"X-Viewahead-Key": node.key("app"), "X-Viewahead-Target": target, "User-Agent": "Viewahead"}
        request = requests.Request("HEAD", f"http://{node.settings.app_listen.reachable}/manifest", headers).prepare()
        try:
            with self._adapter.send(request, timeout=node.settings.fetch_timeout + 2) as reply:
                return reply.status_code
        except (requests.RequestException, urllib3.exceptions.HTTPError, ValueError):
            return None

    def fetch(
        self, target: str, limit: int, headers: Mapping[str, str] | None = None, kind: str = "documents"
    ) -> Document:
        """Documents are manifests, side files and indexes, which NGINX keeps only briefly. Else it is `segments`."""
        node = self._node
        base = f"http://{node.settings.warm_listen.reachable}"
        request = requests.Request("GET", base, {**(headers or {}), "Host": node.key(kind)}).prepare()
        request.url = base + target  # as it is spelt: a signature may cover the spelling
        try:
            with self._adapter.send(request, stream=True, timeout=node.settings.fetch_timeout + 1) as reply:
                return Document(reply.status_code, list(reply.raw.headers.items()), body_of(reply, limit))
        except (requests.RequestException, urllib3.exceptions.HTTPError, ValueError) as error:
            raise ViewaheadError(f"it could not be fetched ({type(error).__name__})") from None
