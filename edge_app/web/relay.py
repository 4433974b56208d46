"""The routes that NGINX calls: manifests on their way to a player, and mirrored tile requests."""

import gzip
import hashlib
import os
import re
import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from flask import Flask, Response, abort, request
from werkzeug.datastructures import Headers
from werkzeug.exceptions import BadGateway, Forbidden
from werkzeug.wrappers import Response as AnyResponse

from edge_app.nginx.private_listener import WHEN_DUE, Document, PrivateListener
from edge_app.nginx.request_log import LineKind, append_line
from edge_app.node import Node
from edge_app.web import bundles
from edge_app.web.live_manifests import LiveManifests
from edge_app.web.requester_videos import RequesterVideos
from edge_app.web.rewriting import point_at_edge
from host_system.errors import ViewaheadError
from tiled_dash.hls.text import is_playlist
from tiled_dash.mpd.xml import MAX_MANIFEST_BYTES

_OF_THE_LAST_HOP = {"connection", "transfer-encoding", "content-length", "content-encoding", "date", "server"}
_INBOX_LIMIT = 256  # files; more mean that the observer is not there to take them
_THREADS_OF_A_SITE = 64
_AWAKE_SECONDS = 0.15  # as long as NGINX waits before it goes to the origin itself
_KEY_SHAPE = re.compile(r"[0-9a-f]{32}")
_GO_DIRECT = 502  # on which NGINX fetches the manifest itself


class _Relayed(Response):
    def get_wsgi_headers(self, environ: WSGIEnvironment) -> Headers:
        """With Location as the origin spelt it, since a signature may cover the spelling."""
        headers = super().get_wsgi_headers(environ)
        if location := self.headers.get("Location"):
            headers["Location"] = location
        return headers


def relay_for_sites(node: Node) -> WSGIApplication:
    """The key that NGINX sends says which site a request is for, so each is answered from that site's state alone."""
    apps = {_digest(site.key("app")): _site_app(site) for site in node.sites()}

    def application(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        key = environ.get("HTTP_X_VIEWAHEAD_KEY", "")
        # NGINX may know of a site before or after the app does. A 403 would then reach the viewer.
        refusal = BadGateway if _KEY_SHAPE.fullmatch(key) else Forbidden
        return (apps.get(_digest(key)) or refusal())(environ, start_response)

    return application


def _digest(key: str) -> bytes:
    """The time that it takes to look this up tells nothing of a key."""
    return hashlib.sha256(key.encode()).digest()


def _site_app(node: Node) -> Flask:
    app, listener = Flask(__name__, static_folder=None), PrivateListener(node)
    passed_on = (*node.viewer_headers, "Via")

    # A relayed manifest holds a thread for as long as the origin takes. A silent origin must leave some to other sites.
    threads = threading.Semaphore(_THREADS_OF_A_SITE)

    @contextmanager
    def own_thread(patience: float) -> Iterator[None]:
        if not threads.acquire(timeout=patience):
            abort(_GO_DIRECT)
        try:
            yield
        finally:
            threads.release()

    @app.get("/awake")
    def awake() -> tuple[str, int]:
        with own_thread(_AWAKE_SECONDS):
            return "", 307 if "X-Viewahead-Then-Check" in request.headers else 204

    @app.get("/tile")
    def tile() -> tuple[str, int]:
        told = request.headers.get
        append_line(
            node.request_log,
            LineKind.MIRRORED,
            told("X-Viewahead-Target", ""),
            byte_range=told("X-Viewahead-Range", "-"),
            cmcd=told("X-Viewahead-Cmcd", "-"),
            connection=told("X-Viewahead-Connection", "-"),
            client=f"{told('X-Forwarded-For')} {told('User-Agent', '-')}",
        )
        return "", 204

    relayed = own_thread(node.settings.fetch_timeout)
    videos, live = RequesterVideos(node), LiveManifests()
    credentials = ("Cookie", "Authorization", *(node.settings.pass_headers or ()))
    app.add_url_rule("/segment", view_func=relayed(bundles.view(node, videos)))

    def refreshed(target: str, document: Document | None) -> Response:
        """The answer to the observer's own poll."""
        if document and document.status == 200:
            _hand_to_observer(node, target, point_at_edge(document.body, node.origin))
        seconds = live.seconds_until_update(target)
        headers = {} if seconds is None else {WHEN_DUE: f"{seconds:.3f}"}
        return Response(status=document.status if document else 204, headers=headers)

    @app.get("/manifest")
    @relayed
    def manifest() -> AnyResponse:
        target = request.headers.get("X-Viewahead-Target", "")
        forwarded = {name: request.headers[name] for name in passed_on if name in request.headers}
        if not target.startswith("/") or not target.isascii():
            abort(_GO_DIRECT)
        fetch = partial(listener.fetch, target, MAX_MANIFEST_BYTES, forwarded)
        try:
            if WHEN_DUE in request.headers:
                return refreshed(target, live.get_if_due(target, forwarded, fetch))
            status, headers, body = (
                fetch() if any(map(forwarded.get, credentials)) else live.get(target, forwarded, fetch)
            )
        except ViewaheadError:
            abort(_GO_DIRECT)
        if status == 200:
            body = point_at_edge(body, node.origin)
            _hand_to_observer(node, target, body)
            if not is_playlist(body):
                videos.keep(target, forwarded, body)
        response = _Relayed(body, status, [each for each in headers if each[0].lower() not in _OF_THE_LAST_HOP])
        if not any(name.lower() == "content-type" for name, _ in headers):
            response.content_type = "application/vnd.apple.mpegurl" if is_playlist(body) else "application/dash+xml"
        if status != 200:
            return response
        response.headers.add("Vary", "Accept-Encoding")
        if request.accept_encodings["gzip"]:
            _compress(response)
        return response.make_conditional(request)

    return app


def _compress(response: Response) -> None:
    """Not left to NGINX, whose gzip drops the Content-Length that some players cannot do without."""
    response.set_data(gzip.compress(response.get_data(), compresslevel=1, mtime=0))
    response.content_encoding = "gzip"
    # The origin's tag stands for other bytes.
    if (tag := response.headers.get("ETag", "")).startswith('"'):
        response.headers["ETag"] = f"W/{tag}"


def _hand_to_observer(node: Node, target: str, manifest: bytes) -> None:
    """Through files, so that a stalled observer holds up no viewer."""
    name = f"{hashlib.sha256(manifest).hexdigest()[:32]}.{uuid.uuid4().hex[:8]}"
    with suppress(OSError):
        if len(os.listdir(node.inbox)) < _INBOX_LIMIT:
            (node.inbox / name).write_bytes(manifest)
    client = f"{request.headers.get('X-Forwarded-For')} {request.headers.get('User-Agent', '-')}"
    append_line(node.request_log, LineKind.MANIFEST, target, note=name, client=client)
