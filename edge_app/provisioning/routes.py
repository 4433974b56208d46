"""M3's routes."""

import ipaddress
import logging
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from http import HTTPStatus
from typing import Any
from urllib.parse import parse_qs, quote

from flask import Blueprint, Flask, Response, abort, jsonify, request
from werkzeug.exceptions import HTTPException, MethodNotAllowed

from edge_app.node import Node
from edge_app.path_choice import PathChoice
from edge_app.provisioning import fields, sites
from edge_app.provisioning.changes import Changes, check_configuration
from edge_app.provisioning.fields import FieldError
from edge_app.provisioning.hosting import read_hosting
from edge_app.provisioning.patterns import read_pattern
from edge_app.settings.declared import Settings, Site
from edge_app.web import purging
from edge_app.web.fleet import Fleet
from host_system.errors import ViewaheadError

log = logging.getLogger(__name__)

BASE_PATHS = ("/3gpp-m3/v1", "/3gpp-mas-configuration/v1")
_MOST_BODY_BYTES = 2**17
_FORM = "application/x-www-form-urlencoded"


def provisioning_app(current_node: Callable[[], Node], fleet: Fleet) -> Flask:
    """It outlasts the reloads that it causes, so it asks for the node each time."""
    app, changes = Flask(__name__, static_folder=None), Changes(current_node)
    app.config["MAX_CONTENT_LENGTH"] = _MOST_BODY_BYTES + 1
    app.before_request(lambda: _refuse_strangers(current_node().settings))
    app.register_error_handler(HTTPException, _refused)
    app.register_error_handler(FieldError, _wrong)
    for failure in (ViewaheadError, OSError):
        app.register_error_handler(failure, _failed)
    for resource in (_certificates(changes, current_node), _configurations(changes, current_node, fleet)):
        for number, base in enumerate(BASE_PATHS):
            app.register_blueprint(resource, name=f"{resource.name}{number}", url_prefix=f"{base}/{resource.name}")
    return app


def _certificates(changes: Changes, current_node: Callable[[], Node]) -> Blueprint:
    routes = Blueprint("certificates", __name__)

    @routes.get("")
    def listing() -> Response:
        return jsonify(list(changes.stored().certificates))

    @routes.route("/<identifier>", methods=["POST", "PUT"])
    def put(identifier: str) -> Response:
        body = _body("application/x-pem-file")
        with changes.turn() as stored:
            _check_identifier(identifier, stored.certificates)
            pem = sites.read_certificate(body, current_node().settings)
            if pem == stored.certificates.get(identifier):
                return _empty(204)
            changes.make(replace(stored, certificates=stored.certificates | {identifier: pem}))
        return _done()

    @routes.delete("/<identifier>")
    def delete(identifier: str) -> Response:
        with changes.turn() as stored:
            _check_identifier(identifier, stored.certificates)
            for user, document in stored.configurations.items():
                if any(each.certificate_id == identifier for each in read_hosting(document).distributions):
                    abort(409, f"the certificate is in use by the configuration {user}")
            changes.make(replace(stored, certificates=_without(identifier, stored.certificates)))
        return _empty(204)

    return routes


def _configurations(changes: Changes, current_node: Callable[[], Node], fleet: Fleet) -> Blueprint:
    routes = Blueprint("content-hosting-configurations", __name__)

    @routes.get("")
    def listing() -> Response:
        return jsonify(list(changes.stored().configurations))

    @routes.route("/<identifier>", methods=["POST", "PUT"])
    def put(identifier: str) -> Response:
        body = _body("application/json")
        with changes.turn() as stored:
            _check_identifier(identifier, stored.configurations)
            document = fields.parse(body)
            wanted = replace(stored, configurations=stored.configurations | {identifier: document})
            check_configuration(identifier, wanted, current_node().settings)
            if wanted == stored:
                return _empty(204)
            changes.make(wanted)
        return _done()

    @routes.delete("/<identifier>")
    def delete(identifier: str) -> Response:
        with changes.turn() as stored:
            _check_identifier(identifier, stored.configurations)
            for site in sites.sites_of(identifier, stored, current_node().settings):
                if problem := purging.purge(fleet, site.name, PathChoice.of("/"), forget=True)["error"]:
                    log.warning("site %s is deleted, but not purged everywhere: %s", site.name, problem)
            changes.make(replace(stored, configurations=_without(identifier, stored.configurations)))
        return _empty(204)

    @routes.post("/<identifier>/purge")
    def purge(identifier: str) -> Response:
        patterns = _purge_patterns(_body(_FORM, may_be_empty=True))
        if identifier not in (stored := changes.stored()).configurations:
            abort(404, "nothing has this id")
        own = sites.sites_of(identifier, stored, current_node().settings)
        choices = [(site.name, _chosen_paths(site, patterns)) for site in own]
        results = [purging.purge(fleet, *choice) for choice in choices]
        files = sum(each["files"] for each in results)
        if problems := [each["error"] for each in results if each["error"]]:
            abort(503, f"{files} entries are purged, but not every node has done its part: {problems[0]}")
        return jsonify(files) if files else _empty(204)

    return routes


def _refuse_strangers(settings: Settings) -> None:
    address = ipaddress.ip_address(request.remote_addr or "")
    if not any(address in ipaddress.ip_network(network) for network in settings.provisioning_clients):
        abort(403, f"{address} is not in --provisioning-allow")
    # A page from anywhere can have a browser on an allowed machine send a request, but not hide that it did.
    if "Origin" in request.headers:
        abort(403, "this interface takes no requests from web pages")


def _check_identifier(identifier: str, existing: dict[str, Any]) -> None:
    if request.method != "POST":
        if identifier not in existing:
            abort(404, "nothing has this id")
    elif identifier in existing:
        raise MethodNotAllowed(["PUT", "DELETE"], "this id is taken: PUT changes what it has")
    elif not re.fullmatch(r"[!-~]{1,200}", identifier):
        raise FieldError("the id", "must be 1 to 200 ASCII characters without spaces")


def _body(media_type: str, *, may_be_empty: bool = False) -> bytes:
    if len(body := request.get_data()) > _MOST_BODY_BYTES:
        abort(413)
    if request.mimetype != media_type and (body or not may_be_empty):
        abort(415, f"Content-Type must be {media_type}")
    return body


def _without(identifier: str, items: dict[str, Any]) -> dict[str, Any]:
    return {name: item for name, item in items.items() if name != identifier}


def _purge_patterns(form: bytes) -> list[str]:
    """With + read as itself and as a space: 5G-MAG's client does not escape its form, and others do."""
    text = form.decode(errors="replace")
    literal, spaced = (parse_qs(each, keep_blank_values=True) for each in (text.replace("+", "%2B"), text))
    if unknown := literal.keys() - {"pattern"}:
        raise FieldError(min(unknown)[:80], "is not a field of this form, whose only one is pattern")
    if len(literal.get("pattern", [])) > 1:
        raise FieldError("pattern", "is given twice")
    return list(dict.fromkeys(filter(None, [*literal.get("pattern", []), *spaced.get("pattern", [])])))


def _chosen_paths(site: Site, patterns: list[str]) -> PathChoice:
    """A pattern may be written for the whole path, or for the part below the site's."""
    if not patterns:
        return PathChoice.of("/")
    path = re.escape(site.path)
    start = f"(?:^|(?<=^{path}))"
    try:
        readings = [read_pattern(patterns[0], start, is_anchored=True).text]
    except ValueError as error:
        raise FieldError("pattern", str(error)) from None
    with suppress(ValueError):
        readings += [read_pattern(each, start, is_anchored=True).text for each in patterns[1:]]
    return PathChoice.of("/", f"(?:{path})?(?:{'|'.join(readings)})")


def _done() -> Response:
    if request.method == "PUT":
        return _empty(200)
    response = _empty(201)
    response.headers["Location"] = request.host_url + quote(request.path.removeprefix("/"), safe="/:")
    return response


def _empty(status: int) -> Response:
    response = Response(status=status)
    del response.headers["Content-Type"]
    return response


def _refused(error: HTTPException) -> Response:
    response = _problem(error.code or 500, error.description or "")
    response.headers.extend(header for header in error.get_headers() if header[0] == "Allow")
    return response


def _wrong(error: FieldError) -> Response:
    return _problem(400, str(error), invalidParams=[{"param": error.field, "reason": error.reason}])


def _failed(error: Exception) -> Response:
    return _problem(500, f"nothing has changed: {error}")


def _problem(status: int, detail: str, **more: Any) -> Response:
    response = jsonify(title=HTTPStatus(status).phrase, status=status, detail=detail, instance=request.path, **more)
    response.status_code, response.content_type = status, "application/problem+json"
    return response
