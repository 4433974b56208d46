"""A manifest as it is for a player that takes another of its BaseURLs."""

import re

from lxml import etree

from tiled_dash.mpd import limits, xml

_NEIGHBOURS = re.compile(rb"BaseURL\s*>\s*(?:<!--[^>]*>\s*)?<(?:\w+:)?BaseURL")


def has_alternatives(manifest: bytes) -> bool:
    return bool(_NEIGHBOURS.search(manifest))


def with_alternative(manifest: bytes, position: int) -> bytes | None:
    """With only the BaseURL at this position, wherever an element has that many. None if none has."""
    root = limits.parse_within_limits(manifest)
    parents = dict.fromkeys(each.getparent() for each in root.iter("{*}BaseURL"))
    has_choice = False
    for parent in parents:
        if parent is not None and len(stated := list(xml.children(parent, "BaseURL"))) > position:
            has_choice = True
            for other in stated[:position] + stated[position + 1 :]:
                parent.remove(other)
    return etree.tostring(root) if has_choice else None
