"""What gunicorn serves. The socket that a request came in on decides which side answers, never a header."""

import threading
from collections.abc import Iterable
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from edge_app.node import Node
from edge_app.settings.reloaded import ReloadedSettings
from edge_app.web.admin import admin_app
from edge_app.web.prometheus import RisingTotals
from edge_app.web.relay import relay_for_sites


def create() -> WSGIApplication:
    node, rising = Node.from_environment(), RisingTotals()
    relay, admin = relay_for_sites(node), admin_app(node, rising)
    reloaded, reloading = ReloadedSettings(node), threading.Lock()

    def application(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        nonlocal relay, admin
        with reloading:
            if newer := reloaded.take():
                relay, admin = relay_for_sites(newer), admin_app(newer, rising)
        private = environ["gunicorn.socket"].getsockname()[1] == node.settings.app_listen.port
        return (relay if private else admin)(environ, start_response)

    return application
