"""Following only the viewers whose prefetches the gate has room for, while the node's CPU is what limits that room.

The others get a plain cache. Their requests are counted for the node, and cost nothing more.
"""

from zlib import crc32

from edge_app.nginx.request_log import LineKind

_OF_SEGMENTS = (LineKind.SERVED, LineKind.BUNDLED, LineKind.MIRRORED, LineKind.FETCHED)


def is_followed(client: str, share: float) -> bool:
    """The same clients are left out first every time, so that those who stay are seen whole."""
    return crc32(client.encode()) < share * 2**32


def followed_lines(lines: str, share: float) -> str:
    if share == 1:
        return lines
    return "".join(
        f"{line}\n"
        for line in lines.split("\n")[:-1]
        if not line.startswith(_OF_SEGMENTS) or is_followed(line.rpartition("\t")[2], share)
    )
