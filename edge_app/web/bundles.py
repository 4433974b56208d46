"""One request for many tiles. The app only names them; NGINX takes them from its cache and joins them."""

import re
import secrets
from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import parse_qsl, quote

from flask import Response, request

from edge_app.nginx.request_log import BUNDLE_PATH
from edge_app.node import Node, request_for
from edge_app.web.requester_videos import RefusedError, RequesterVideos
from tiled_dash.cmcd import split_cmcd
from tiled_dash.urls import with_query
from tiled_dash.video import TiledVideo

MOST_TILES = 256
PUSH_NEXT, PUSH_NONE = (f"urn:mpeg:dash:fdh:2016:push-{name}" for name in ("next", "none"))
# NGINX reads the reply for includes, so nothing of a request or a manifest that could spell one goes into it.
_URL_TEXT = re.compile(r"[\w%/:?@!$&'()*+,;=\[\]|~.-]*", re.ASCII)
_LONGEST_QUERY = 2000


class _Wanted(NamedTuple):
    time: float
    qualities: list[int | None]
    tile_query: str | None
    manifest_queries: list[str]
    """To be tried in turn."""


def view(node: Node, videos: RequesterVideos) -> Callable[[], Response]:
    def segment() -> Response:
        told = request.headers.get
        target, cmcd = split_cmcd(told("X-Viewahead-Target", "").removeprefix(BUNDLE_PATH))
        path, _, query = target.partition("?")
        directive = told("Accept-Push-Policy", "")
        headers = {name: request.headers[name] for name in node.viewer_headers if name in request.headers}
        try:
            if not path.startswith("/") or not _URL_TEXT.fullmatch(path):
                raise RefusedError(400, "the manifest's path must be escaped as in a URL")
            wanted = _read(query, directive)
            video = videos.video([with_query(path, each) for each in wanted.manifest_queries], headers)
            parts = _tiles(video, wanted)
        except RefusedError as error:
            return Response(f"{error}\n", error.status, mimetype="text/plain")
        if PUSH_NEXT not in directive:
            return _framed(parts, node.location_mark)
        if told("X-Viewahead-Push") and not any(span for _, span in parts):
            return _pushed([url for url, _ in parts], cmcd)
        response = _framed(parts, node.location_mark)
        response.headers["Push-Policy"] = PUSH_NONE
        return response

    return segment


def _read(query: str, push_directive: str) -> _Wanted:
    given = dict(parse_qsl(query, keep_blank_values=True))
    if PUSH_NEXT in push_directive and (listed := re.search(r"qualities=\"?([^\";]*)", push_directive)):
        given["qualities"] = listed[1]
    if not re.fullmatch(r"[0-9]{1,12}(\.[0-9]{1,20})?", given.get("time", "")):
        raise RefusedError(400, "time must be a moment of the segment, in seconds of the video, such as time=4.5")
    if len(items := given.get("qualities", "").split(",")) > MOST_TILES:
        raise RefusedError(400, f"qualities lists {len(items)} tiles, and the limit is {MOST_TILES}")
    if not all(re.fullmatch(r"[0-9]{1,2}|-", item.strip()) for item in items):
        raise RefusedError(
            400, "qualities must give a number for each tile, or - to leave it out, such as qualities=0,2,-,0"
        )
    for name, whose in (("query", "segments'"), ("manifest_query", "manifest's")):
        if len(text := given.get(name, "")) > _LONGEST_QUERY or not _URL_TEXT.fullmatch(text):
            raise RefusedError(400, f"{name} must be the {whose} own query, of at most 2,000 characters")
    # Unless the manifest's query is stated, it may have none, or the token that its segments have.
    manifest_queries = [given["manifest_query"]] if "manifest_query" in given else ["", given.get("query", "")]
    qualities = [None if "-" in item else int(item) for item in items]
    return _Wanted(float(given["time"]), qualities, given.get("query"), list(dict.fromkeys(manifest_queries)))


def _tiles(video: TiledVideo, wanted: _Wanted) -> list[tuple[str, str]]:
    """The request target and Range of each."""
    time, qualities = wanted.time, wanted.qualities
    period = next((each for each in reversed(video.tiled_periods) if each.start <= time), video.tiled_periods[0])
    segment_index = period.timing_track.segment_index_at(time)
    if (
        not 0
        <= time - period.timing_track.start(segment_index) + 1e-3
        < period.timing_track.duration(segment_index) + 1e-3
    ):
        raise RefusedError(400, f"the video has no segment at {time:g} s")
    if len(qualities) != len(period.ladders):
        raise RefusedError(400, f"qualities lists {len(qualities)} tiles, and the segment has {len(period.ladders)}")
    tiles = []
    for tile, (ladder, quality) in enumerate(zip(period.ladders, qualities, strict=True)):
        if quality is None:
            continue
        if quality >= len(ladder):
            raise RefusedError(400, f"tile {tile} has the qualities 0 to {len(ladder) - 1}, not {quality}")
        if segment_index not in ladder[quality].segment_indices:
            raise RefusedError(400, f"tile {tile} has no segment at {time:g} s")
        if found := request_for(ladder[quality].address(segment_index)):
            url, span = found
            if not _URL_TEXT.fullmatch(url):
                raise RefusedError(404, f"the URL of tile {tile} is not escaped: ask for the tiles one by one")
            tiles.append((url if wanted.tile_query is None else with_query(url, wanted.tile_query), span))
    return tiles


def _framed(parts: list[tuple[str, str]], mark: str) -> Response:
    """Lengths are not known before the tiles are, so a boundary that no tile can foresee separates them."""
    boundary, text, checks = secrets.token_hex(16), "", ""
    for number, (url, span) in enumerate(parts):
        named = f"{number}/{span}?" + url.replace("$", r"\$")
        text += f"\r\n--{boundary}\r\nContent-Location: {url}\r\n\r\n"
        text += f'<!--# include virtual="/_viewahead/part{mark}/{named}" -->'
        checks += f'<!--# if expr="$unmeasured_parts = /<{number}>/" -->'
        checks += f'<!--# include virtual="/_viewahead/stored{mark}/{named}" set="unused" --><!--# endif -->'
    # A tile that was cut short has been sent by then, so the reply is broken off before its closing boundary.
    text += f'<!--# include virtual="/_viewahead/parts_done{mark}" wait="yes" -->'
    text += '<!--# if expr="$broken_part" -->'
    text += f'<!--# include virtual="/_viewahead/break{mark}" wait="yes" --><!--# endif -->'
    headers = {"Cache-Control": "no-store"}
    body = f"{text}{checks}--{boundary}--\r\n"
    return Response(body, 200, headers, content_type=f"multipart/mixed; boundary={boundary}")


def _pushed(urls: list[str], cmcd: str) -> Response:
    told = [f"{url}{'&' if '?' in url else '?'}CMCD={quote(cmcd, safe='')}" if cmcd else url for url in urls]
    links = ", ".join(f"<{url}>; rel=preload" for url in told)
    headers = {"Link": links, "Push-Policy": f"{PUSH_NEXT}; {len(urls)}", "Cache-Control": "no-store"}
    return Response("".join(f"{url}\n" for url in told), 200, headers, mimetype="text/uri-list")
