"""Keeping the player on the edge when a manifest names the origin."""

import re

from edge_app.settings.values import Origin
from tiled_dash.errors import ManifestError
from tiled_dash.mpd.xml import parse_xml

_BEFORE_A_URL = (
    rb"(<(?:\w+:)?(?:BaseURL|Location|PatchLocation)(?:\s[^<>]*)?>\s*(?:<!\[CDATA\[\s*)?"
    rb"""|\s(?:media|initialization|sourceURL|index|path)\s*=\s*["'])"""
)


def point_at_edge(manifest: bytes, origin: Origin) -> bytes:
    """URLs under the origin or a backup of it become paths from the edge's root. No other byte changes."""
    servers = sorted(origin.with_backups, key=lambda server: -len(server.prefix))
    starts = [*map(_start_of_urls, servers), *map(re.escape, origin.bare_prefixes)]
    start = f"(?:{'|'.join(starts)})"
    rewritten, changes = re.subn(_BEFORE_A_URL + start.encode() + rb"""(?:/|(?=[<"']))""", rb"\1/", manifest)
    if changes:
        try:
            parse_xml(manifest)
        except ManifestError:
            return manifest
    return rewritten


def _start_of_urls(server: Origin) -> str:
    hosts = "|".join(map(re.escape, server.authorities))
    return f"(?i:(?:{server.scheme}:)?//(?:{hosts})){re.escape(server.prefix)}"
