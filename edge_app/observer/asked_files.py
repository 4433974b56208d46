"""Telling the supervisor which of the cache's files have been asked for, so that it can choose what to evict."""

import re
import socket
from collections.abc import Iterator
from contextlib import suppress

from edge_app.nginx import cache_files
from edge_app.nginx.nginx_config import SLICE_BYTES, cache_key_parts
from edge_app.nginx.request_log import SPARE, LineKind, closed_range
from edge_app.node import Node
from edge_app.observer.loose_objects import keyed
from edge_app.observer.progressive.stored_files import first_byte, slice_range
from host_system.files import short_name
from tiled_dash.cmcd import split_cmcd

_OF_DOCUMENTS = LineKind.REPLIED + LineKind.DIRECT
# The kind, bytes sent, target and range of a reply or a prefetch that went well.
_LINE = re.compile(
    rf"\n([{LineKind.SERVED}{LineKind.BUNDLED}{LineKind.WARMED}{_OF_DOCUMENTS}])\t[^\t]*\t[^\t]*\t(?:20[06]|304)\t[^\t]*\t(\d+)"
    r"\t[^\t]*\t[^\t]*\t[^\t]*\t([^\t]*)\t([^\t]*)",
    re.ASCII,
)


def report_asked_files(site: Node, lines: str) -> None:
    """What the supervisor is not there for, or has no time for, is lost. It then only evicts less well."""
    _report(site, lines)
    if (mark := f"\t{SPARE}\t") in lines:
        warmed = (line for line in lines.split("\n") if line.startswith(LineKind.WARMED) and mark in line)
        _report(site, "\n".join(warmed), cache_files.WARMED_MARK)


def _report(site: Node, lines: str, ending: bytes = b"") -> None:
    if not (names := b"".join(map(cache_files.name_of, keys_read_for(site, lines)))):
        return
    with (
        suppress(OSError),
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as link,
        short_name(site.asked_files_socket) as address,
    ):
        for start in range(0, len(names), cache_files.NAMES_SENT_BYTES):
            link.sendto(names[start : start + cache_files.NAMES_SENT_BYTES] + ending, address)


def keys_read_for(site: Node, lines: str) -> Iterator[str]:
    """Of every entry that the replies may have come from. The log does not say which of them it was."""
    start, ending = cache_key_parts(site)
    for kind, sent, target, span in set(_LINE.findall(f"\n{lines}")):
        if "CMCD=" in target:
            target, _ = split_cmcd(target)
        if kind in _OF_DOCUMENTS:
            yield f"{start}{target} {closed_range(span)} document{ending}"
            continue
        target = keyed(target, site.settings)
        yield f"{start}{target} {ending}"
        if span != "-" or int(sent) > SLICE_BYTES:
            first = first_byte(span) or 0
            slices = range(first // SLICE_BYTES, (first + max(0, int(sent) - 1)) // SLICE_BYTES + 1)
            yield from (f"{start}{target} {each}{ending}" for each in (closed_range(span), *map(slice_range, slices)))
