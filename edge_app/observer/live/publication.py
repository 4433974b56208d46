"""Watching one live segment appear at the origin, past the cache, so that nothing unfinished can be stored."""

import time
from contextlib import suppress
from typing import NamedTuple

from edge_app.private_listener import PrivateListener
from tiled_dash.errors import ViewaheadError

_LARGEST_SEGMENT = 32 * 2**20
_STABLE_SECONDS = 0.7  # a file that has not grown in this long is whole
_SHORTEST_GAP = 0.05
_LONGEST_LATENESS = 12.0


class Publication(NamedTuple):
    lateness: float
    """Seconds from its nominal time until it was first found whole."""
    written_in_place: bool
    """It could be fetched before that, empty or in part."""
    exact: bool
    """Else it was there when first looked for, some time after it was due."""


def size_at_origin(listener: PrivateListener, target: str, byte_range: str) -> int | None:
    with suppress(ViewaheadError):
        reply = listener.fetch(target, _LARGEST_SEGMENT, {"Range": byte_range} if byte_range else {}, "uncached")
        if reply.status in (200, 206):
            return len(reply.body)
    return None


def watch_publication(listener: PrivateListener, target: str, byte_range: str, due: float) -> Publication | None:
    """Blocks until the segment is whole. None if it never comes."""
    time.sleep(max(0.0, due - time.time()))
    began = since = time.time()
    size, in_place = None, False
    while (asked := time.time()) < began + _LONGEST_LATENESS:
        if (found := size_at_origin(listener, target, byte_range)) != size:
            in_place |= size is not None
            size, since = found, asked
            if size and asked - began < _SHORTEST_GAP / 2 and began - due > 2 * _SHORTEST_GAP:
                return Publication(since - due, False, exact=False)
        if size and asked - since >= _STABLE_SECONDS:
            return Publication(since - due, in_place, exact=True)
        # Ever less often: while it is missing, and while it stays the same.
        waited = asked - since if size else (asked - began) / 5
        time.sleep(max(_SHORTEST_GAP, min(waited, _STABLE_SECONDS - waited) if size else waited))
    return None
