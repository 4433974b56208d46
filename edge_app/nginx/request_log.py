"""The lines by which NGINX and the app tell the observer of requests."""

import os
import re
import time
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from tiled_dash.cmcd import split_cmcd

# Parted by quotes, which NGINX escapes in values. Before 1.23 it joins repeated headers only in $sent_http_link.
_HINT_HEADERS = '$upstream_http_cdn_origin_assist_prefetch_path"{link}"$upstream_http_cmsd_static'
_CMCD = "$http_cmcd_session,$http_cmcd_request$playback_session"
_NO_HINTS = '-"-"-'
HITS = ("HIT", "STALE", "UPDATING")
ENDED_FIELD, SECONDS_FIELD, SENT_FIELD, FETCHED_FIELD, NOTE_FIELD, TARGET_FIELD, CONNECTION_FIELD = 1, 2, 5, 7, 8, 9, 12
FIELDS = 15
BUNDLE_PATH = "/_viewahead/segment"
UNSLICED = "unsliced"
SPARE = "spare"
COPY_MARK = "+"  # starts a line that another shard has counted


class LineKind(StrEnum):
    SERVED = "s"
    """NGINX answered a player."""
    BUNDLED = "b"
    """NGINX answered for one tile of a bundle. Status 204 means that the tile failed."""
    WARMED = "w"
    """NGINX finished a prefetch. `connection` is SPARE if it was for a warm."""
    MIRRORED = "a"
    """The app was sent a copy of a request as it began."""
    MANIFEST = "m"
    """The app relayed a manifest. `note` names its file in the inbox."""
    REPORTED = "p"
    """A player told its pose or its motion-to-glass latency. `note` is the body, if that holds a pose."""
    DIRECT = "d"
    """NGINX served a manifest without the app."""
    REPLIED = "r"
    """NGINX gave a player any other reply, which is only counted: a relayed manifest, a bundle, a HEAD, a refusal."""
    FETCHED = "o"
    """NGINX asked the origin. `seconds` is the wait for the reply's headers; `cache` is SILENT if none came.

    It is CUT if the body was shorter than promised, and BACKUP if a backup origin answered. For a range of media,
    `length` is that of the whole file. `note` is UNSLICED if this NGINX cannot store slices.
    """
    HANDED_OVER = "h"
    """Another shard found a stored video to be this one's. `note` is its identifier."""


_BUNDLED = LineKind.BUNDLED.value


class Request(NamedTuple):
    kind: str
    ended: float
    seconds: float
    status: int
    cache: str
    sent: int
    length: int
    """What Content-Length promised; -1 without one."""
    fetched: int
    note: str
    """For a reply from the origin, why it was not stored."""
    target: str
    """Without its CMCD argument."""
    byte_range: str
    cmcd: str
    """That of the query, then that of the headers."""
    connection: str
    client: str
    """Address and user agent."""
    hint_headers: tuple[str, ...] = ()
    """The reply's CDN-Origin-Assist-Prefetch-Path, Link and CMSD-Static, if it has any of them."""
    retry_after: str = ""
    """For a prefetch, the reply's Retry-After as the origin wrote it."""

    @property
    def hit(self) -> bool:
        return self.cache in HITS

    @property
    def closed_range(self) -> str:
        return closed_range(self.byte_range)

    @property
    def whole(self) -> bool:
        return self.sent > 0 and self.sent >= self.length


def closed_range(range_header: str) -> str:
    """Only a closed range is a cache entry of its own. The log has '-' for no range."""
    return range_header if range_header[-1:].isdecimal() else ""


def nginx_format(kind: LineKind, hides_hints: bool = False, *, is_hit: bool = False, can_slice: bool = True) -> str:
    """NGINX escapes tabs, quotes and bytes outside ASCII, so a client cannot forge a field."""
    if kind == LineKind.BUNDLED:
        return (
            rf"{kind}\t$msec\t$request_time\t$part_status\t$part_cache\t0\t$upstream_http_content_length"
            r"\t$part_fetched\t$upstream_http_x_viewahead_unstored\t$args\t$part_range"
            r"\t$bundle_cmcd,$http_cmcd_session\t$connection\t-\t$remote_addr $http_user_agent"
        )
    if kind == LineKind.FETCHED:
        return (
            rf"{kind}\t$msec\t$origin_wait\t$origin_status\t$origin_outcome\t0\t$file_length\t$upstream_response_length"
            rf"\t{'-' if can_slice else UNSLICED}\t$request_uri\t$http_range\t-\t-\t-\t$viewer $http_user_agent"
        )
    if kind == LineKind.REPLIED:
        return (
            rf"{kind}\t$msec\t$request_time\t$status\t$reply_cache\t$body_bytes_sent\t-\t0"
            rf"\t-\t$request_uri\t$http_range\t{_CMCD}\t$connection\t-\t$remote_addr $http_user_agent"
        )
    if kind == LineKind.REPORTED:
        return (
            rf"{kind}\t$msec\t$request_time\t$status\t-\t0\t-\t0\t$report_body\t$request_uri\t-"
            r"\t$http_cmcd_session,$http_cmcd_request,$http_cmcd_status,$http_cmcd_object"
            r"\t$connection\t-\t$remote_addr $http_user_agent"
        )
    if kind == LineKind.WARMED:  # no hints, so that a prefetch never leads to another
        return (
            rf"{kind}\t$msec\t$request_time\t$status\t$upstream_cache_status\t0\t$sent_http_content_length"
            r"\t$upstream_response_length\t$unstored\t$request_uri\t$http_range"
            r"\t-\t$http_x_viewahead_spare\t$upstream_http_retry_after\t-"
        )
    link = "$upstream_http_link" if hides_hints else "$sent_http_link"
    headers = _HINT_HEADERS.format(link=link) if kind == LineKind.SERVED else "-"
    cache, length, fetched, note = "$x_cache", "$sent_http_content_length", "$upstream_response_length", "$cause"
    if is_hit:  # a whole entry is sent, and its stored length needs no printing
        cache, length, fetched, note = "$upstream_cache_status", "$upstream_http_content_length", "0", "-"
    return (
        rf"{kind}\t$msec\t$request_time\t$status\t{cache}\t$body_bytes_sent\t{length}"
        rf"\t{fetched}\t{note}\t$request_uri\t$http_range"
        rf"\t{_CMCD}\t$connection\t{headers}\t$remote_addr $http_user_agent"
    )


def parse_line(line: str) -> Request | None:
    """None for a line that was cut short."""
    return parse_fields(line.split("\t"))


def parse_fields(row: list[str]) -> Request | None:
    try:
        kind, end, took, status, cache, size, length, fetched, note, target, span, cmcd, link, headers, client = row
        ended, seconds, code, sent = float(end), float(took), int(status), int(size)
        promised = sent if length == size else int(length) if length.isdecimal() else -1
        taken = 0 if fetched == "0" else fetched_bytes(fetched)
    except ValueError:
        return None
    if not (0 <= seconds <= ended < 1e11 and 0 <= sent < 2**53):
        return None
    cmcd = cmcd.replace("\\x22", '"') if len(cmcd) > 3 else ""
    if kind == _BUNDLED:
        is_whole = code in (200, 206)
        size_of_part = taken or max(1, promised)  # NGINX counts only what the whole bundle sent
        code, sent, cmcd = 200 if is_whole else 502, size_of_part if is_whole else 0, unquote(cmcd)
    if "\\" in target:
        target = unescaped(target)
    if "CMCD=" in target and kind != LineKind.WARMED:
        target, in_query = split_cmcd(target)
        cmcd = f"{in_query},{cmcd}" if cmcd else in_query
    hints: tuple[str, ...] = ()
    retry_after = ""
    if headers not in ("-", _NO_HINTS):
        hints, retry_after = ((), headers) if kind == LineKind.WARMED else (_hint_headers(headers), "")
    fields = kind, ended, seconds, code, cache, sent, promised, taken, note, target, span, cmcd, link, client
    return tuple.__new__(Request, (*fields, hints, retry_after))  # in half the time of Request's own constructor


def fetched_bytes(field: str) -> int:
    """NGINX lists a number for each server that it tried."""
    return int(field) if field.isdecimal() else sum(map(int, re.findall("[0-9]+", field)))


def unescaped(target: str) -> str:
    """With what NGINX escaped for its log percent-encoded instead."""
    return _ESCAPE.sub(r"%\1", target)


def report_body(request: Request) -> str:
    return "" if request.note == "-" else _ESCAPE.sub(lambda match: chr(int(match[1], 16)), request.note)


def _hint_headers(field: str) -> tuple[str, ...]:
    headers = ("" if text == "-" else _ESCAPE.sub(r"%\1", text.replace("\\x22", '"')) for text in field.split('"'))
    path, link, cmsd = headers
    return path, link, cmsd


def append_line(
    log: Path,
    kind: LineKind,
    target: str,
    *,
    note: str = "-",
    byte_range: str = "-",
    cmcd: str = "-",
    connection: str = "-",
    client: str = "-",
) -> None:
    texts = (_UNSAFE.sub(_escaped, text) for text in (note, target, byte_range, cmcd, connection, "-", client))
    line = "\t".join([kind, f"{time.time():.3f}", "0", "200", "-", "0", "-", "-", *texts]) + "\n"
    with suppress(OSError):  # a full disk must not fail the viewer's request
        descriptor = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
        try:
            os.write(descriptor, line.encode())
        finally:
            os.close(descriptor)


def _escaped(match: re.Match[str]) -> str:
    return f"\\x{ord(match[0]):02X}"


_ESCAPE = re.compile(r"\\x([0-9A-F]{2})")
_UNSAFE = re.compile(r'[^ -~]|["\\]')
