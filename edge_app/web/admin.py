"""The admin listener's routes."""

import hmac
import ipaddress
import math
import re
import time
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from flask import Flask, Response, abort, jsonify, request
from werkzeug.exceptions import HTTPException

from edge_app.monitoring import reports
from edge_app.monitoring.disk import read_disk
from edge_app.monitoring.observer_poll import NO_SITES, Answer, ObserverPoll
from edge_app.monitoring.verdict import verdict
from edge_app.monitoring.viewport_stream_sessions import SessionRegistry
from edge_app.node import EDGE, Node, request_for
from edge_app.path_choice import PathChoice
from edge_app.settings.values import ANY_HOST, site_name
from edge_app.supervisor.health import read_health
from edge_app.supervisor.readiness import is_ready
from edge_app.web import admin_arguments, purging, warming
from edge_app.web.admin_arguments import takes
from edge_app.web.fleet import Fleet
from edge_app.web.prometheus import Exposition, RisingTotals
from host_system.errors import ViewaheadError

RANGES = {"5m": 300, "1h": 3600, "6h": 21_600, "1d": 86_400}
_TARGET = re.compile(r"/[!-~]{0,4000}")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def admin_app(node: Node, rising: RisingTotals | None = None, fleet: Fleet | None = None) -> Flask:
    """`rising` and `fleet` outlast a reload, at which this is replaced."""
    app, totals, nodes = Flask(__name__), rising or RisingTotals(), fleet or Fleet(node, {})
    app.config["MAX_CONTENT_LENGTH"] = 2**16
    app.before_request(lambda: None if request.endpoint == "readyz" else _refusal(node.settings.admin_token))
    app.before_request(admin_arguments.refuse_unknown)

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

    @app.get("/readyz")
    def readyz() -> tuple[Response, int]:
        """Open to all, since probes have no token."""
        return (jsonify(status="ready"), 200) if is_ready(node) else (jsonify(status="not ready"), 503)

    @app.get("/metrics")
    def metrics() -> Response:
        sites = node.sites()
        viewport = {site.site: SessionRegistry(node).summary([site]) for site in sites}
        poll = ObserverPoll.of(sites, "figures")
        exposition = Exposition(sites, poll, totals, read_health(node), read_disk(node), viewport, time.time())
        return Response(exposition.text(), content_type="text/plain; version=0.0.4; charset=utf-8")

    @app.get("/api/stats")
    @takes("site", "videos")
    def stats() -> tuple[Response, int]:
        busiest = admin_arguments.choice("videos", {"0": 0, "1": reports.BUSIEST_VIDEOS}, default="1")
        poll = ObserverPoll.of(sites := _chosen_sites(node), "figures", busiest=busiest)
        processes, disk, now = read_health(node), read_disk(node), time.time()
        of_node = {
            "verdict": verdict(sites, poll, processes, disk, now),
            "sites": [site.site for site in node.sites()],
            "processes": processes,
            "viewport": SessionRegistry(node).summary(sites),
        }
        if not sites:
            return jsonify(of_node | {"error": NO_SITES}), 200
        if not poll.answers:
            return jsonify(of_node | {"error": "the observer does not answer"}), 503
        return jsonify(reports.stats(sites, poll, now) | of_node), 200

    @app.get("/api/history")
    @takes("site", "range", "video")
    def history() -> Response:
        sites = _chosen_sites(node)
        if (identifier := request.args.get("video")) is None:
            return jsonify(reports.history(sites, _chosen_span()))
        answer = about_video("over_time", identifier, span=_chosen_span())
        return jsonify(reports.video_history(answer, _chosen_span()))

    @app.get("/api/videos")
    @takes("site", "range")
    def videos() -> Response:
        if "range" in request.args:
            return jsonify(reports.videos_within(_chosen_sites(node), _chosen_span()))
        answers = ObserverPoll.of(_chosen_sites(node), "all_videos").whole().answers
        return jsonify([row | {"site": observer.site} for observer, rows in answers for row in rows])

    def about_video(question: str, identifier: str, what: str = "video", **arguments: Any) -> Answer:
        answer = ObserverPoll.of(node.sites(), question, identifier=identifier, **arguments).found()
        return answer or abort(404, f"this {what} is not known, or no longer")

    @app.get("/api/videos/<identifier>")
    def video(identifier: str) -> Response:
        # The first answer about a layout of very many tiles has its geometry to work out.
        return jsonify(reports.video(about_video("one_video", identifier, timeout=5)))

    @app.get("/api/videos/<identifier>/views.csv")
    def audience(identifier: str) -> Response:
        return Response(about_video("audience_traces", identifier, timeout=30).content, mimetype="text/csv")

    @app.get("/api/videos/<identifier>/viewers/<pseudonym>")
    def viewer(identifier: str, pseudonym: str) -> Response:
        return jsonify(about_video("one_viewer", identifier, "viewer", pseudonym=pseudonym).content)

    @app.post("/api/purge")
    def purge() -> tuple[Response, int]:
        wanted = admin_arguments.json_object(prefix=str, forget=bool, site=str)
        if not (prefix := wanted.get("prefix", "")).startswith("/"):
            abort(400, 'send {"prefix": "/path/"}')
        site = _sites_named(node, wanted["site"])[0].site if "site" in wanted else None
        result = purging.purge(nodes, site, PathChoice.of(prefix), forget=wanted.get("forget", False))
        return jsonify(result), 503 if result["error"] else 200

    @app.post("/api/warm")
    def start_warm() -> tuple[Response, int]:
        wanted = admin_arguments.json_object(path=str, seconds=float, site=str)
        path, seconds = wanted.get("path", ""), wanted.get("seconds")
        if not _TARGET.fullmatch(path) or not request_for((EDGE + path, None)):
            abort(400, 'send {"path": "/concert/manifest.mpd"}, percent-encoded and without ".."')
        if seconds is not None and not 0 < seconds < math.inf:
            abort(400, "seconds must be above 0")
        report = warming.start(nodes, _one_site(node, wanted.get("site")).site, path, seconds)
        return jsonify(report), 503 if report["error"] else 202

    @app.get("/api/warm/<identifier>")
    def warm(identifier: str) -> tuple[Response, int]:
        return _about_warm(warming.progress(nodes, identifier))

    @app.post("/api/warm/<identifier>/stop")
    def stop_warm(identifier: str) -> tuple[Response, int]:
        admin_arguments.json_object()
        return _about_warm(warming.stop(nodes, identifier))

    return app


def _about_warm(report: dict[str, Any]) -> tuple[Response, int]:
    if report["error"] or any(each["known"] for each in report["nodes"]):
        return jsonify(report), 200
    return jsonify(report | {"error": "this warm is not known, or no longer"}), 404


def _one_site(node: Node, name: str | None) -> Node:
    first, *others = _sites_named(node, name) or abort(404, NO_SITES)
    if others:
        abort(400, f"name the site: this node has {', '.join(site.site or ANY_HOST for site in (first, *others))}")
    return first


def _chosen_span() -> int:
    return admin_arguments.choice("range", RANGES, default="5m")


def _chosen_sites(node: Node) -> list[Node]:
    return _sites_named(node, request.args.get("site"))


def _sites_named(node: Node, name: str | None) -> list[Node]:
    """All of them, without a name."""
    sites = node.sites()
    if name is None:
        return sites
    with suppress(ValueError):
        name = site_name(name)
    chosen = [site for site in sites if site.site == name]
    if not chosen:
        names = ", ".join(site.site for site in sites if site.site) or "none"
        abort(404, f"no site is named {name[:100]!r}: this node has {names}")
    return chosen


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
