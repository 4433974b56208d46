"""One request for many tiles. The app only names them; NGINX takes them from its cache and joins them."""

import re
import secrets
from collections.abc import Callable
from urllib.parse import parse_qsl, quote

from flask import Response, request

from edge_app.node import Node
from edge_app.observer_link import ask_observer
from tiled_dash.cmcd import split_cmcd
from tiled_dash.errors import ViewaheadError
from tiled_dash.urls import with_query

ROUTE = "/_viewahead/segment"
MOST_TILES = 256
PUSH_NEXT, PUSH_NONE = (f"urn:mpeg:dash:fdh:2016:push-{name}" for name in ("next", "none"))
_PATIENCE_SECONDS = 0.25  # for the observer; the player can always ask for the tiles one by one
_QUERY = re.compile(r"[\w%/:?@!$&'()*+,;=\[\]|~.-]{0,2000}", re.ASCII)


def view(node: Node) -> Callable[[], Response]:
    def segment() -> Response:
        told = request.headers.get
        return answer(told("X-Viewahead-Target", ""), told("Accept-Push-Policy", ""), bool(told("X-Viewahead-Push")))

    return segment


def answer(target: str, push_directive: str, can_push: bool) -> Response:
    target, cmcd = split_cmcd(target.removeprefix(ROUTE))
    path, _, query = target.partition("?")
    wanted = dict(parse_qsl(query, keep_blank_values=True))
    pushing = PUSH_NEXT in push_directive
    if pushing and (listed := re.search(r"qualities=\"?([^\";]*)", push_directive)):
        wanted["qualities"] = listed[1]
    try:
        time, qualities, own_query = _read(wanted)
    except ValueError as error:
        return _refusal(400, str(error))
    try:
        found = ask_observer("tiles_of", timeout=_PATIENCE_SECONDS, path=path, time=time, qualities=qualities)
    except ViewaheadError as error:
        return _refusal(503, f"{error}: ask for the tiles one by one")
    if "problem" in found:
        return _refusal(found["status"], found["problem"])
    parts = [(url if own_query is None else with_query(url, own_query), span) for url, span in found["tiles"]]
    if pushing and can_push and not any(span for _, span in parts):
        return _pushed([url for url, _ in parts], cmcd)
    response = _framed(parts)
    if pushing:
        response.headers["Push-Policy"] = PUSH_NONE
    return response


def _read(wanted: dict[str, str]) -> tuple[float, list[int | None], str | None]:
    if not re.fullmatch(r"[0-9]{1,12}(\.[0-9]{1,20})?", wanted.get("time", "")):
        raise ValueError("time must be a moment of the segment, in seconds of the video, such as time=4.5")
    if len(items := wanted.get("qualities", "").split(",")) > MOST_TILES:
        raise ValueError(f"qualities lists {len(items)} tiles, and the limit is {MOST_TILES}")
    if not all(re.fullmatch(r"[0-9]{1,2}|-", item.strip()) for item in items):
        raise ValueError("qualities must give a number for each tile, or - to leave it out, such as qualities=0,2,-,0")
    if not _QUERY.fullmatch(wanted.get("query", "")):
        raise ValueError("query must be the segments' own query, of at most 2,000 characters")
    return float(wanted["time"]), [None if "-" in item else int(item) for item in items], wanted.get("query")


def _framed(parts: list[tuple[str, str]]) -> Response:
    """Lengths are not known before the tiles are, so a boundary that no tile can foresee separates them."""
    boundary, text = secrets.token_hex(16), ""
    for url, span in parts:
        literal = url.replace("$", r"\$")
        text += f"\r\n--{boundary}\r\nContent-Location: {url}\r\n\r\n"
        text += f'<!--# include virtual="/_viewahead/part/{span}?{literal}" -->'
    headers = {"Cache-Control": "no-store"}
    return Response(f"{text}\r\n--{boundary}--\r\n", 200, headers, content_type=f"multipart/mixed; boundary={boundary}")


def _pushed(urls: list[str], cmcd: str) -> Response:
    told = [f"{url}{'&' if '?' in url else '?'}CMCD={quote(cmcd, safe='')}" if cmcd else url for url in urls]
    links = ", ".join(f"<{url}>; rel=preload" for url in told)
    headers = {"Link": links, "Push-Policy": f"{PUSH_NEXT}; {len(urls)}", "Cache-Control": "no-store"}
    return Response("".join(f"{url}\n" for url in told), 200, headers, mimetype="text/uri-list")


def _refusal(status: int, cause: str) -> Response:
    return Response(f"{cause}\n", status, mimetype="text/plain")
