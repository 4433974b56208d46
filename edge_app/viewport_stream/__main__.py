"""The gateway. It forks for each viewer, so that one's failure or load reaches no other, and none reaches the cache."""

import os
import signal
import socket
import socketserver
import sys
from typing import Any

from edge_app.monitoring.viewport_stream_sessions import SessionRegistry
from edge_app.node import Node
from edge_app.settings.reloaded import ReloadedSettings
from edge_app.supervisor.health import start_logging
from edge_app.viewport_stream.session import serve_viewer

_NICENESS = 10
_MOST_AT_THE_DOOR = 8  # processes that are not yet admitted, or are being turned away


class _Gateway(socketserver.ForkingTCPServer):
    allow_reuse_address, block_on_close, max_children = True, False, 10**6

    def __init__(self, node: Node) -> None:
        self._node = node
        self._register = SessionRegistry(node)
        listener = node.settings.transcoder_listen
        self._reloaded = ReloadedSettings(node)
        self.address_family = socket.AF_INET6 if ":" in listener.host else socket.AF_INET
        super().__init__((listener.host, listener.port), socketserver.BaseRequestHandler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self._node = self._reloaded.take() or self._node
        return len(self.active_children or ()) < len(self._register.sessions()) + _MOST_AT_THE_DOOR

    def finish_request(self, request: Any, client_address: Any) -> None:
        self.socket.close()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        serve_viewer(self._node, self._register, request)

    def service_actions(self) -> None:
        super().service_actions()
        self._register.sweep()


def main() -> None:
    start_logging()
    os.nice(_NICENESS)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with _Gateway(Node.from_environment()) as gateway:
        gateway.serve_forever()


main()
