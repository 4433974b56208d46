"""Saving the manifests from lines of the request log that are passed over, since their viewers play on."""

import re
import time

from edge_app.nginx.request_log import NOTE_FIELD, TARGET_FIELD, LineKind, parse_line
from tiled_dash.cmcd import split_cmcd

_OF_A_MANIFEST = re.compile(
    rf"\n([{LineKind.MANIFEST}{LineKind.DIRECT}]\t.*|{LineKind.SERVED}\t(?:[^\t\n]*\t){{{NOTE_FIELD - 1}}}manifest\t.*)"
)
_OLDEST_SECONDS = 600.0
_MOST_MANIFESTS = 256


def manifests_among(lines: str) -> str:
    """A line for each manifest that was served lately, as the app would write it: no request is counted by it."""
    latest: dict[str, str] = {}
    oldest = time.time() - _OLDEST_SECONDS
    for line in reversed(_OF_A_MANIFEST.findall(f"\n{lines}")):
        request = parse_line(line)
        if request and request.status in (200, 206) and request.ended > oldest and len(latest) < _MOST_MANIFESTS:
            fields = line.split("\t")
            if request.kind != LineKind.MANIFEST:
                fields[0], fields[NOTE_FIELD] = LineKind.MANIFEST, "-"
                fields[TARGET_FIELD] = split_cmcd(fields[TARGET_FIELD])[0]
            latest.setdefault(request.target.partition("?")[0], "\t".join(fields) + "\n")
    return "".join(reversed(latest.values()))
