"""Watching one live segment appear at the origin, past the cache, so that nothing unfinished can be stored."""

import time
from contextlib import suppress
from typing import NamedTuple

from edge_app.nginx.private_listener import PrivateListener
from host_system.errors import ViewaheadError

_LARGEST_SEGMENT = 32 * 2**20
_STABLE_SECONDS = 0.7  # a file that has not grown in this long, once it is due, is whole
_SHORTEST_GAP = 0.08
_LONGEST_LATENESS, _LONGEST_ROUND_TRIP = 12.0, 0.25


class Publication(NamedTuple):
    lateness: float
    """Seconds from its nominal time until it was first found whole."""
    written_in_place: bool
    """It could be fetched before that, empty or in part."""
    exact: bool
    """Else it was there when first looked for, which was too late to tell when it came."""


def size_at_origin(listener: PrivateListener, target: str, byte_range: str) -> int | None:
    with suppress(ViewaheadError):
        reply = listener.fetch(target, _LARGEST_SEGMENT, {"Range": byte_range} if byte_range else {}, "uncached")
        if reply.status in (200, 206):
            return len(reply.body)
    return None


def watch_publication(
    listener: PrivateListener, target: str, byte_range: str, start: float, due: float
) -> Publication | None:
    """Looks from `start` on, and blocks until the segment is whole. None if it never comes."""
    time.sleep(max(0.0, start - time.time()))
    began = since = before = time.time()
    size, in_place = None, False
    while (asked := time.time()) < began + _LONGEST_LATENESS:
        if (found := size_at_origin(listener, target, byte_range)) != size:
            is_first_look = asked - began < _SHORTEST_GAP / 2
            if found and is_first_look and began - start > 2 * _SHORTEST_GAP:
                return Publication(asked - due, False, exact=False)
            in_place |= size is not None
            # It came between two looks, unless the origin held this one until it had the segment.
            size = found
            since = max(asked if in_place else (before + asked) / 2, time.time() - _LONGEST_ROUND_TRIP)
        whole_at = max(since, due) + _STABLE_SECONDS
        if size and asked >= whole_at:
            return Publication(since - due, in_place, exact=True)
        # Ever less often: while it is overdue, and while it stays the same.
        gap = min(asked - since, whole_at - asked) if size else (asked - due) / 5
        before = asked
        time.sleep(max(0.0, asked + max(_SHORTEST_GAP, gap) - time.time()))
    return None
