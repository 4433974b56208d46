"""What the admin API is sent. A key that was passed over could widen a request, so any that is unknown is refused."""

import json
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

from flask import abort, current_app, request

View = TypeVar("View", bound=Callable[..., Any])

_TYPE_NAMES = {str: "a string", bool: "true or false", float: "a number"}


def takes(*names: str) -> Callable[[View], View]:
    """Declares the arguments of a route's query. A route without it takes none."""

    def declare(view: View) -> View:
        vars(view)["query_names"] = names
        return view

    return declare


def refuse_unknown() -> None:
    """Before each request. Probes, scrapers and pages may add to a query what they like."""
    if request.endpoint and request.path.startswith("/api/"):
        known = getattr(current_app.view_functions[request.endpoint], "query_names", ())
        _check_names([name for name, _ in request.args.items(multi=True)], known, "the query")


def choice(name: str, choices: Mapping[str, int], default: str) -> int:
    if (given := request.args.get(name, default)) not in choices:
        abort(400, f"{name} must be one of {', '.join(choices)}")
    return choices[given]


def json_object(**types: type) -> dict[str, Any]:
    """The request's body, which may have these keys."""
    if not request.is_json:  # a page on another site cannot send JSON here
        abort(415, "send JSON, with Content-Type: application/json")
    try:
        # A dictionary would hide a repeated key.
        pairs = json.loads(request.get_data(), object_pairs_hook=tuple, parse_int=float)
    except (ValueError, RecursionError):
        abort(400, "the body is not valid JSON")
    if not isinstance(pairs, tuple):
        abort(400, "the body must be a JSON object")
    _check_names([name for name, _ in pairs], types, "the body")
    for name, value in pairs:
        if not isinstance(value, types[name]):
            abort(400, f"{name} must be {_TYPE_NAMES[types[name]]}")
    return dict(pairs)


def _check_names(given: list[str], known: Collection[str], where: str) -> None:
    for name in given:
        if name not in known:
            abort(400, f"{where} has the unknown key {name[:100]!r}: it takes {', '.join(known) or 'none'}")
        if given.count(name) > 1:
            abort(400, f"{where} has {name} twice")
