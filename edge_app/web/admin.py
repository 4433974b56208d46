"""The admin listener's routes."""

import hmac
import ipaddress
import time
from contextlib import suppress
from typing import Any
from urllib.parse import unquote, urlsplit

from flask import Flask, Response, abort, jsonify, request
from werkzeug.exceptions import HTTPException

from edge_app import cache_files
from edge_app.node import Node
from edge_app.observer_link import ask_observer, observers
from edge_app.supervisor.health import read_health
from edge_app.transcoder.register import Register
from edge_app.web.prometheus import Exposition
from tiled_dash.errors import ViewaheadError

RANGES = {"5m": 300, "1h": 3600, "6h": 21_600, "1d": 86_400}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def admin_app(node: Node) -> Flask:
    app, observer = Flask(__name__), observers(node)[0]
    app.config["MAX_CONTENT_LENGTH"] = 2**16
    app.before_request(lambda: _refusal(node.settings.admin_token))

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(ViewaheadError)
    def unavailable(error: ViewaheadError) -> tuple[Response, int]:
        return jsonify(error=str(error)), 503

    @app.errorhandler(HTTPException)
    def refused(error: HTTPException) -> tuple[Response, int]:
        return jsonify(error=error.description), error.code or 500

    @app.get("/")
    def dashboard() -> Response:
        return app.send_static_file("index.html")

    @app.get("/healthz")
    def healthz() -> tuple[Response, int]:
        processes = read_health(node)
        well = bool(processes) and all(each["up"] for each in processes)
        return jsonify(status="ok" if well else "degraded", processes=processes), 200 if well else 503

    @app.get("/metrics")
    def metrics() -> Response:
        figures = None
        with suppress(ViewaheadError):
            figures = ask_observer(observer, "metrics")
        return Response(
            Exposition(figures, read_health(node), Register(node).summary()).text(),
            content_type="text/plain; version=0.0.4; charset=utf-8",
        )

    @app.get("/api/stats")
    def stats() -> Response:
        return jsonify(
            ask_observer(observer, "stats") | {"processes": read_health(node), "viewport": Register(node).summary()}
        )

    @app.get("/api/history")
    def history() -> Response:
        span = RANGES.get(request.args.get("range", "5m")) or abort(400, f"range must be one of {', '.join(RANGES)}")
        return jsonify(ask_observer(observer, "over_time", span=span))

    @app.get("/api/videos")
    def videos() -> Response:
        return jsonify(ask_observer(observer, "all_videos"))

    @app.get("/api/videos/<identifier>")
    def video(identifier: str) -> Response:
        return jsonify(_found(ask_observer(observer, "one_video", identifier=identifier), "video"))

    @app.get("/api/videos/<identifier>/views.csv")
    def audience(identifier: str) -> Response:
        return Response(
            _found(ask_observer(observer, "audience_traces", timeout=30, identifier=identifier), "video"),
            mimetype="text/csv",
        )

    @app.get("/api/videos/<identifier>/viewers/<pseudonym>")
    def viewer(identifier: str, pseudonym: str) -> Response:
        return jsonify(
            _found(ask_observer(observer, "one_viewer", identifier=identifier, pseudonym=pseudonym), "viewer")
        )

    @app.post("/api/purge")
    def purge() -> Response:
        wanted = request.get_json()  # a page on another site cannot send JSON here
        if (
            not isinstance(wanted, dict)
            or not str(prefix := wanted.get("prefix")).startswith("/")
            or not isinstance(prefix, str)
        ):
            abort(400, 'send {"prefix": "/path/"}')
        start = unquote(f"{node.origin}{prefix}")
        files, size = cache_files.purge(node.cache, lambda url: unquote(url).startswith(start), time.time())
        videos = ask_observer(observer, "forget", prefix=prefix, learned=bool(wanted.get("forget")))
        return jsonify(files=files, bytes=size, videos_forgotten=videos)

    return app


def _found(answer: Any, what: str) -> Any:
    return abort(404, f"this {what} is not known, or no longer") if answer is None else answer


def _refusal(token: str | None) -> Response | None:
    if token:
        given = request.authorization and (request.authorization.token or request.authorization.password)
        if hmac.compare_digest((given or "").encode(errors="replace"), token.encode()):
            return None
        response = jsonify(error="give the admin token, as a bearer token or as the password of any user")
        response.status_code, response.headers["WWW-Authenticate"] = 401, 'Basic realm="Viewahead"'
        return response
    # A site can point its own name at 127.0.0.1, and its pages could then read these.
    try:
        if (host := urlsplit(f"//{request.host}").hostname or "") != "localhost":
            ipaddress.ip_address(host)
    except ValueError:
        abort(403, "without --admin-token, the admin side answers only to localhost or an address")
    return None
