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
    """URLs under the origin become paths from the edge's root. No other byte changes."""
    hosts = "|".join(map(re.escape, origin.authorities))
    server = f"(?i:(?:{origin.scheme}:)?//(?:{hosts}))"
    start = f"{server}?{re.escape(origin.prefix)}" if origin.prefix else server
    rewritten, changes = re.subn(_BEFORE_A_URL + start.encode() + rb"""(?:/|(?=[<"']))""", rb"\1/", manifest)
    if changes:
        try:
            parse_xml(manifest)
        except ManifestError:
            return manifest
    return rewritten
