"""Keeping the player on the edge when a manifest names the origin."""

import re

from edge_app.settings.values import Origin
from tiled_dash.mpd.errors import ManifestError
from tiled_dash.mpd.xml import parse_xml

_BEFORE_A_URL = (
    rb"(<(?:\w+:)?(?:BaseURL|Location|PatchLocation)(?:\s[^<>]*)?>\s*(?:<!\[CDATA\[\s*)?"
    rb"""|\s(?:media|initialization|sourceURL|index|path)\s*=\s*["'])"""
)


def point_at_edge(manifest: bytes, origin: Origin) -> bytes:
    """URLs under the origin, a backup or the site's own name become paths from the edge's root. Nothing else does."""
    servers = sorted(origin.with_backups, key=lambda server: -len(server.prefix))
    starts = [*map(_start_of_urls, servers), *map(re.escape, origin.bare_prefixes)]
    # A name that the origin has too stands for its root, of which the edge may serve only a folder.
    if own := [name for name in origin.edge_names if not (origin.prefix and name in origin.authorities)]:
        starts.append(f"(?i:(?:https?:)?//(?:{'|'.join(map(re.escape, own))}))")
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
