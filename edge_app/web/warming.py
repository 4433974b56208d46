"""Warming, on every node: starting it, asking how far it has got, and stopping it."""

import uuid
from typing import Any

from edge_app.node import Node
from edge_app.observer.pool.query_client import ask
from edge_app.web.fleet import Fleet, Reply, problems
from host_system.errors import ViewaheadError
from tiled_dash.credentials import may_hold_credentials

_OBSERVER_SECONDS = 10.0  # it may be reading a large manifest


def start(fleet: Fleet, site: str, target: str, seconds: float | None) -> dict[str, Any]:
    identifier = uuid.uuid4().hex
    arguments = {"question": "start_warm", "identifier": identifier, "site": site, "target": target, "seconds": seconds}
    return _report(identifier, fleet.ask("warm", arguments, is_secret=may_hold_credentials(target)))


def progress(fleet: Fleet, identifier: str) -> dict[str, Any]:
    return _report(identifier, fleet.ask("warm", {"question": "warm_progress", "identifier": identifier}))


def stop(fleet: Fleet, identifier: str) -> dict[str, Any]:
    return _report(identifier, fleet.ask("warm", {"question": "stop_warm", "identifier": identifier}, is_lasting=True))


def _report(identifier: str, replies: list[Reply]) -> dict[str, Any]:
    return {
        "id": identifier,
        "running": any(each.content.get("running") for each in replies),
        "nodes": [each.as_json() for each in replies],
        "error": problems(replies),
    }


def warm_here(node: Node, question: str, site: str | None = None, **arguments: Any) -> dict[str, Any]:
    """This node's part, which is that of its first observer."""
    if not (sites := [each for each in node.sites() if site in (None, each.site)]):
        return {"known": False}
    answers = ask(node.shards()[0].observer_name, sites, question, timeout=_OBSERVER_SECONDS, **arguments)
    if found := next(filter(None, answers.values()), None):
        return {"known": True, **found}
    if len(answers) < len(sites):
        raise ViewaheadError("the observer does not answer")
    return {"known": False}
