"""The admin listener's routes."""

from flask import Flask, Response, jsonify

from edge_app.node import Node
from edge_app.observer_link import ask_observer
from edge_app.supervisor.health import read_health
from tiled_dash.errors import ViewaheadError


def admin_app(node: Node) -> Flask:
    app = Flask(__name__)

    @app.errorhandler(ViewaheadError)
    def unavailable(error: ViewaheadError) -> tuple[Response, int]:
        return jsonify(error=str(error)), 503

    @app.get("/healthz")
    def healthz() -> tuple[Response, int]:
        processes = read_health(node)
        well = bool(processes) and all(each["up"] for each in processes)
        return jsonify(status="ok" if well else "degraded", processes=processes), 200 if well else 503

    @app.get("/api/stats")
    def stats() -> Response:
        return jsonify(ask_observer("stats"))

    return app
