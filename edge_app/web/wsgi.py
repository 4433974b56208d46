"""What gunicorn serves. The socket that a request came in on decides which side answers, never a header."""

import threading
from collections.abc import Iterable
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

from edge_app.node import Node
from edge_app.provisioning.routes import provisioning_app
from edge_app.settings.reloaded import ReloadedSettings
from edge_app.web.admin import admin_app
from edge_app.web.fleet import Fleet
from edge_app.web.prometheus import RisingTotals
from edge_app.web.purging import purge_here
from edge_app.web.relay import relay_for_sites
from edge_app.web.warming import warm_here


class Application:
    def __init__(self, node: Node) -> None:
        self.fleet = Fleet(node, {"purge": self._purge, "warm": self._warm})
        self._private_port, self._rising = node.settings.app_listen.port, RisingTotals()
        self._reloaded, self._reloading = ReloadedSettings(node), threading.Lock()
        self._serve(node)
        listener = node.settings.provisioning_listen
        self._provisioning = {listener.port: provisioning_app(self._follow_reloads, self.fleet)} if listener else {}

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        self._follow_reloads()
        port = environ["gunicorn.socket"].getsockname()[1]
        side = self._relay if port == self._private_port else self._provisioning.get(port, self._admin)
        return side(environ, start_response)

    def _serve(self, node: Node) -> None:
        self._node, self._relay, self._admin = node, relay_for_sites(node), admin_app(node, self._rising, self.fleet)

    def _follow_reloads(self) -> Node:
        with self._reloading:
            if newer := self._reloaded.take():
                self._serve(newer)
            return self._node

    def _purge(self, **arguments: Any) -> dict[str, Any]:
        return purge_here(self._follow_reloads(), self._drop_copies, **arguments)

    def _warm(self, **arguments: Any) -> dict[str, Any]:
        return warm_here(self._follow_reloads(), **arguments)

    def _drop_copies(self) -> None:
        """A new relay has no copies of manifests, and a fetch that is under way cannot leave one there."""
        with self._reloading:
            self._relay = relay_for_sites(self._node)


def create() -> Application:
    return Application(Node.from_environment())
