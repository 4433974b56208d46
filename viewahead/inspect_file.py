"""`viewahead inspect` for a progressive file, of which it reads only a few headers."""

import string
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

from edge_app.file_kinds import MANIFEST, PLAYLIST
from host_system.downloads import FAILURES
from tiled_dash.progressive import HEAD_BYTES, container_of, describe_file
from viewahead import output

_NO_RANGES = "uncacheable: the server ignores Range, so the file can only be fetched whole"


class _Piece(NamedTuple):
    content: bytes = b""
    length: int = 0
    """Of the whole file."""
    is_range: bool = True


def describe(source: str) -> dict[str, Any] | None:
    """None unless it is such a file. Whatever keeps it from being read is said when it is tried as a manifest."""
    is_remote = source.lower().startswith(("http://", "https://"))
    if is_remote and (MANIFEST.has_name(source) or PLAYLIST.has_name(source)):
        return None
    read = cache(partial(_fetch if is_remote else _read, source))
    if container_of((first := read(0)).content) is None:
        return None
    return {
        "url": source if is_remote else Path(source).absolute().as_uri(),
        "progressive": True,
        **describe_file(first.content, first.length, lambda position: read(position).content),
        "prefetchable": first.is_range,
        "obstacle": None if first.is_range else _NO_RANGES,
    }


def _read(path: str, position: int) -> _Piece:
    with suppress(OSError, ValueError):
        if Path(path).is_file():  # a pipe can be read only once
            with Path(path).open("rb") as file:
                file.seek(position)
                return _Piece(file.read(HEAD_BYTES), Path(path).stat().st_size)
    return _Piece()


def _fetch(url: str, position: int) -> _Piece:
    headers = {"User-Agent": "Viewahead", "Accept": "*/*", "Range": f"bytes={position}-{position + HEAD_BYTES - 1}"}
    try:
        with urlopen(Request(quote(url, safe=string.punctuation), headers=headers), timeout=10) as reply:
            if reply.status == 206:
                return _Piece(reply.read(HEAD_BYTES), int(reply.headers.get("Content-Range", "").rpartition("/")[2]))
            length = int(reply.headers.get("Content-Length", 0))
            return _Piece(b"" if position else reply.read(HEAD_BYTES), length, is_range=False)
    except HTTPError as refusal:
        refusal.close()
    except (*FAILURES, ValueError):
        pass
    return _Piece()


def print_description(file: dict[str, Any]) -> None:
    facts = [file["container"], f"{file['bytes']:,} bytes"]
    if file["duration"]:
        facts += [f"{file['duration']:g} s", f"{file['bandwidth'] / 1000:,.0f} kbit/s"]
    output.say(f"Progressive file: {file['url']}")
    output.say(", ".join(facts))
    for warning in file["warnings"]:
        output.say(f"Note: {warning}")
    output.say(f"Cannot be read ahead; {file['obstacle']}." if file["obstacle"] else "Can be read ahead.")
