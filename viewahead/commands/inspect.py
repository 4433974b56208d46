import argparse
import logging
import string
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote, unquote, urlsplit
from urllib.request import Request, urlopen

import urllib3

from host_system.downloads import CHUNK_BYTES, FAILURES, TooLargeError, joined
from host_system.errors import ViewaheadError
from host_system.files import read_bytes
from tiled_dash.credentials import masked
from tiled_dash.description import describe
from tiled_dash.geometry.layout import CUBE_MAP
from tiled_dash.mpd.xml import MAX_MANIFEST_BYTES
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.reading import read_video
from tiled_dash.urls import resolve
from viewahead import inspect_file, output

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "manifest", metavar="MPD", help="A DASH manifest or an HLS playlist: a file, or an http(s) URL."
    )
    parser.add_argument("--url", help="Read the manifest as if it came from this URL.")
    output.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    source = arguments.manifest
    if arguments.url and not arguments.url.lower().startswith(("http://", "https://")):
        raise ViewaheadError(f"--url must be an http:// or https:// URL, not {arguments.url!r}")
    if file := inspect_file.describe(source):
        (output.print_json if arguments.json else inspect_file.print_description)(file)
        return
    remote = source.lower().startswith(("http://", "https://"))
    data, url = _fetch(source) if remote else (read_bytes(Path(source)), Path(source).absolute().as_uri())
    try:
        video = read_video(data, arguments.url or url)
        if video.manifest.playlist_urls:
            media = [_media_playlist(each, url) for each in read_video(data, url).manifest.playlist_urls]
            video = read_video(data, arguments.url or url, media)
        description = describe(video)
    except ManifestError as error:
        raise ViewaheadError(f"{source}: {error}") from None
    if arguments.json:
        output.print_json(description)
    else:
        _print(description)


def _media_playlist(url: str, parent_url: str) -> bytes:
    """Empty if it cannot be had. It has to lie where its multivariant playlist does: in files, or on that server."""
    parts = urlsplit(url)
    try:
        if parts[:2] != urlsplit(resolve(parent_url, ""))[:2]:
            raise ViewaheadError(f"{masked(url)} is not fetched: it is elsewhere than the playlist that names it")
        return read_bytes(Path(unquote(parts.path))) if parts.scheme == "file" else _fetch(url)[0]
    except ViewaheadError as error:
        log.warning("warning: %s", error)
        return b""


def _fetch(url: str) -> tuple[bytes, str]:
    """Not by requests, which would spell a signed URL anew."""
    try:
        request = Request(quote(url, safe=string.punctuation), headers={"User-Agent": "Viewahead", "Accept": "*/*"})
        with urlopen(request, timeout=10) as reply:
            decoded = urllib3.HTTPResponse(reply, dict(reply.headers), preload_content=False)
            return joined(decoded.stream(CHUNK_BYTES), MAX_MANIFEST_BYTES), reply.url
    except HTTPError as refusal:
        with refusal:
            raise ViewaheadError(f"{url} answered {refusal.code} {refusal.reason}") from None
    except (*FAILURES, TooLargeError) as error:
        raise ViewaheadError(f"cannot fetch {url}: {output.root_cause(error)}") from None


def _tiles(period: dict[str, Any]) -> str:
    if not period["tiles"]:
        return "untiled"
    grid = " in a {}×{} grid".format(*period["grid"]) if period["grid"] else ""
    cube = " of a cube map" if period["projection"] == CUBE_MAP else ""
    return f"{period['tiles']} tiles{grid}{cube}, {period['qualities']} qualities"


def _print(description: dict[str, Any]) -> None:
    output.say(f"{'Live' if description['live'] else 'On demand'}: {description['url']}")
    for number, period in enumerate(description["periods"], 1):
        length = "" if period["duration"] is None else f" for {period['duration']:g} s"
        output.say("")
        output.say(f"Period {number}, from {period['start']:g} s{length}: {_tiles(period)}")
        rows = [
            [
                each["id"],
                each["role"] if each["tile"] is None else f"tile {each['tile']}, quality {each['quality']}",
                f"{each['bandwidth'] / 1000:,.0f}",
                each["segments"],
                each["last_url"] and urlsplit(each["last_url"]).path.rpartition("/")[2],
            ]
            for each in period["representations"]
        ]
        output.print_table(["Representation", "Role", "kbit/s", "Segments", "Last segment"], rows)
    output.say("")
    for name in ("sfd", "vosm"):
        output.say(f"{name.upper()}: {description[name] or 'none'}")
    for warning in description["warnings"]:
        output.say(f"Note: {warning}")
    verdict = "Can be prefetched" if description["prefetchable"] else "Cannot be prefetched"
    output.say(f"{verdict}; {description['obstacle']}." if description["obstacle"] else f"{verdict}.")
    if description["viewport_obstacle"] not in (None, description["obstacle"]):
        output.say(f"No viewport can be read; {description['viewport_obstacle']}.")
