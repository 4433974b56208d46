"""Purging, on every node: the cache's files, the app's copies of manifests, and what the observers believe."""

import time
from collections.abc import Callable
from typing import Any

from edge_app.monitoring.observer_poll import ObserverPoll
from edge_app.nginx import cache_files
from edge_app.node import Node
from edge_app.path_choice import PathChoice
from edge_app.web.fleet import Fleet, problems


def purge(fleet: Fleet, site: str | None, paths: PathChoice, *, forget: bool = False) -> dict[str, Any]:
    """Of the site with this name, or of all. Gives the sums, each node's part, and an `error` unless all did it."""
    arguments = {"site": site, "paths": paths, "forget": forget}
    replies = fleet.ask("purge", arguments, is_lasting=True, is_secret=paths.may_hold_credentials)
    sums = {name: sum(each.content.get(name, 0) for each in replies) for name in ("files", "bytes", "videos_forgotten")}
    return sums | {
        "matched": bool(sums["files"] or sums["videos_forgotten"]),
        "nodes": [each.as_json() for each in replies],
        "error": problems(replies),
    }


def purge_here(
    node: Node, drop_copies: Callable[[], None], site: str | None, paths: list[Any], forget: bool
) -> dict[str, Any]:
    """This node's part. If it does not have the site, it has nothing to purge."""
    choice = PathChoice(*paths)
    if not (sites := [each for each in node.sites() if site in (None, each.site)]):
        return {"files": 0, "bytes": 0, "videos_forgotten": 0}
    roots = [f"{each.namespace}/" for each in sites]

    def is_chosen(key: str) -> bool:
        return any(key.startswith(root) and choice.has(key[len(root) - 1 :]) for root in roots)

    files, size = cache_files.purge(node.cache, is_chosen, time.time())
    drop_copies()
    poll = ObserverPoll.of(sites, "forget", paths=paths, learned=forget)
    result = {"files": files, "bytes": size, "videos_forgotten": sum(answer.content for answer in poll.answers)}
    return result | ({"error": "the files are purged, but the observer does not answer"} if poll.silent else {})
