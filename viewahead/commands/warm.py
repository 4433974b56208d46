import argparse
import math
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import quote

from host_system.errors import ViewaheadError
from viewahead import admin_client, output

_POLL_SECONDS = 0.25
_STALLED_SECONDS = 10.0
_NO_ROOM = "the origin is slow, or its link has nothing to spare"

Report = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("video", metavar="PATH", help="The manifest's path on the edge, such as /concert/manifest.mpd.")
    parser.add_argument("--seconds", type=float, metavar="S", help="Only the video's first S seconds. If unset: all.")
    admin_client.add_arguments(parser)
    output.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    report = admin_client.call(arguments, "/api/warm", _request(arguments)).json()
    with _stopping_if_interrupted(arguments, report["id"]):
        report = _await_end(arguments, report)
    if arguments.json:
        output.print_json(report)
    else:
        _show(report["nodes"])
    if report["error"]:
        raise ViewaheadError(f"the video is not warm: {report['error']}")


def _request(arguments: argparse.Namespace) -> dict[str, Any]:
    if not arguments.video.startswith("/"):
        raise ViewaheadError("give the manifest's path on the edge, which starts with a slash")
    wanted: dict[str, Any] = {"path": quote(arguments.video, safe="%/:@!$&'()*+,;=?[]", errors="surrogateescape")}
    if arguments.seconds is not None:
        if not 0 < arguments.seconds < math.inf:
            raise ViewaheadError(f"--seconds must be above 0, not {arguments.seconds:g}")
        wanted["seconds"] = arguments.seconds
    if arguments.site is not None:
        wanted["site"] = admin_client.site_name(arguments.site)
    return wanted


@contextmanager
def _stopping_if_interrupted(arguments: argparse.Namespace, identifier: str) -> Iterator[None]:
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        with suppress(ViewaheadError):
            admin_client.call(arguments, f"/api/warm/{identifier}/stop", {})
            print("Stopped. What has been fetched stays in the cache.", file=sys.stderr)
        raise
    finally:
        signal.signal(signal.SIGTERM, before)


def _await_end(arguments: argparse.Namespace, first: Report) -> Report:
    reports, report = _reports(arguments, first), first
    while report["running"] and not _total(report, "files"):
        report = next(reports)
    if not report["running"]:
        return report
    with output.progress("Warming", 1.0) as advance:
        shown, moved, told = 0.0, time.monotonic(), set[str]()
        while report["running"]:
            report = next(reports)
            share = (_total(report, "cached") + _total(report, "failed")) / max(1, _total(report, "files"))
            if share > shown:
                advance(share - shown)
                shown, moved = share, time.monotonic()
            elif time.monotonic() - moved > _STALLED_SECONDS:
                for reason in {each["held_back"] or _NO_ROOM for each in report["nodes"] if each.get("running")} - told:
                    told.add(reason)
                    print(f"Waiting: {reason}", file=sys.stderr)
    return report


def _reports(arguments: argparse.Namespace, first: Report) -> Iterator[Report]:
    """A node that does not know of the warm is at fault, unless it said from the start that it lacks the site."""
    starts = {each["node"]: each for each in first["nodes"]}
    while True:
        time.sleep(_POLL_SECONDS)
        report = admin_client.call(arguments, f"/api/warm/{first['id']}").json()
        latest = {each["node"]: each for each in report["nodes"]}
        nodes = [_state_of(start, latest.get(name)) for name, start in starts.items()]
        errors = "; ".join(f"{each['node']}: {each['error']}" for each in nodes if each["error"])
        yield report | {"nodes": nodes, "error": errors or None}


def _state_of(start: Report, latest: Report | None) -> Report:
    if latest and (latest.get("known") or (latest["error"] and start.get("known"))):
        return latest
    if start.get("known"):
        return {"node": start["node"], "answered": bool(latest), "error": "it was restarted, and has lost the warm"}
    return start


def _total(report: Report, name: str) -> int:
    return sum(each.get(name, 0) for each in report["nodes"])


def _show(nodes: list[Report]) -> None:
    for node in nodes:
        name = f"{node['node']}: " if len(nodes) > 1 else ""
        if node.get("files"):
            files = f"{node['cached']:,} of {output.counted(node['files'], 'file')}"
            sizes = f"{node['bytes'] / 1e6:,.1f} MB, of which {node['fetched_bytes'] / 1e6:,.1f} MB were fetched now"
            output.say(f"{name}{files} are in the cache: {sizes}.")
        elif name:
            output.say(name + (node["error"] or "does not have this site."))
        for each in node.get("failures", ()):
            output.say(f"  {output.counted(each['files'], 'file')} failed, such as {each['example']}: {each['reason']}")
