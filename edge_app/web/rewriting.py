"""Keeping the player on the edge when a manifest names the origin."""

import re

from edge_app.settings.addresses import Origin
from tiled_dash.hls.text import is_playlist, offers_blocking_reloads

_BEFORE_A_URL = (
    rb"(<(?:\w+:)?(?:BaseURL|Location|PatchLocation)(?:\s[^<>]*)?>\s*(?:<!\[CDATA\[\s*)?"
    rb"""|\s(?:media|initialization|sourceURL|index|path)\s*=\s*["'])"""
)
_BEFORE_A_URL_IN_A_PLAYLIST = rb'(\n[ \t]*+|URI=")'
_STARTS_AS_MPD = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:\s+|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>]*>)*+<(?:\w+:)?MPD[\s>]", re.DOTALL
)


def point_at_edge(manifest: bytes, origin: Origin) -> bytes:
    """URLs under the origin, a backup or the site's own name become paths from the edge's root. Nothing else does."""
    if not _may_name(origin, manifest) or not (before := _before_a_url(manifest)):
        return manifest
    root = f"{origin.edge_prefix}/".encode()
    return re.sub(before + _start_of_own_urls(origin).encode() + rb"""(?:/|(?=[<"']))""", rb"\g<1>" + root, manifest)


def _before_a_url(manifest: bytes) -> bytes | None:
    if is_playlist(manifest):
        # Blocking reloads pass the app by, and a player may refuse an update that spells a segment's URL otherwise.
        return None if offers_blocking_reloads(manifest) else _BEFORE_A_URL_IN_A_PLAYLIST
    return _BEFORE_A_URL if _STARTS_AS_MPD.match(manifest) else None


def _may_name(origin: Origin, manifest: bytes) -> bool:
    """A quick look, which spares most manifests the slow one."""
    names = [name for server in origin.with_backups for name in server.authorities]
    text = manifest.lower()
    return any(name.lower().encode() in text for name in (*names, *origin.edge_names, *origin.bare_prefixes))


def _start_of_own_urls(origin: Origin) -> str:
    servers = sorted(origin.with_backups, key=lambda server: -len(server.prefix))
    starts = [*map(_start_of_urls, servers), *(re.escape(each) or "(?=/[^/])" for each in origin.bare_prefixes)]
    # A name that the origin has too stands for its root, of which the edge may serve only a folder.
    if own := [name for name in origin.edge_names if not (origin.prefix and name in origin.authorities)]:
        starts.append(f"(?i:(?:https?:)?//(?:{'|'.join(map(re.escape, own))})){re.escape(origin.edge_prefix)}")
    return f"(?:{'|'.join(starts)})"


def _start_of_urls(server: Origin) -> str:
    roots = [*server.roots, *(f"//{name}" for name in server.authorities)]
    return f"(?i:{'|'.join(map(re.escape, roots))}){re.escape(server.prefix)}"
