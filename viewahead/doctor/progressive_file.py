"""Reading a progressive file by successive ranges through an edge, to see whether it is read ahead."""

import time
from collections.abc import Callable

from edge_app.nginx.private_listener import Document
from host_system.errors import ViewaheadError
from tiled_dash.progressive import HEAD_BYTES, container_of
from viewahead.doctor.causes import why_unstored

FIRST_RANGE = f"bytes=0-{HEAD_BYTES - 1}"
_MOST_RANGES, _LARGEST_RANGE = 12, 2**17
_PAUSE_SECONDS = 0.3


def file_verdict(head: Document, read: Callable[[int, int], Document], reason: Callable[[], str | None]) -> str:
    """`head` answers FIRST_RANGE, `read` takes a first and a last byte, and `reason` is what the dashboard says."""
    kind = f"a progressive {container_of(head.body)} file"
    if cause := why_unstored(head):
        raise ViewaheadError(f"it is {kind}, neither cached in ranges nor read ahead: {cause}")
    if not (length := head.header("Content-Range").rpartition("/")[2]).isdecimal():
        raise ViewaheadError(f"it is {kind}, but not read ahead: the origin does not state its length")
    size = max(1, min(_LARGEST_RANGE, int(length) // _MOST_RANGES))
    for first in range(HEAD_BYTES, int(length), size)[:_MOST_RANGES]:
        if read(first, first + size - 1).header("X-Cache") == "HIT":
            return f"{kind}: cached and read ahead"
        time.sleep(_PAUSE_SECONDS)
        if found := reason():
            raise ViewaheadError(f"it is {kind}, but not read ahead: {found}")
    raise ViewaheadError(
        f"it is {kind}, but none of its ranges was read ahead in time: "
        "see --predictor, --overfetch and --origin-mbps, and how long the origin takes"
    )
