"""An edge's reply in an operator's words, with the remedy."""

import re

from edge_app.nginx.private_listener import Document
from tiled_dash.credentials import masked

_OVERRIDDEN_BY_FORCE = ("Cache-Control", "Age", "Expires")
_STORED_IF_PREFETCHED = ("Content-Type", "kind", "large", "gateway")
_UNSTORED = {
    "Set-Cookie": "its segments come with Set-Cookie (see --force-caching)",
    "Vary": "its segments' Vary names something that no two requests share: change that at the origin",
    "Range": "the origin ignores Range, and sends the whole file for each segment",
    "njs": "this NGINX has no njs, without which such replies are not stored: apt install libnginx-mod-http-js",
    "empty": "the origin sends empty segments",
    "disk": "the disk of the temporary folder is full, so the trial could store nothing: set TMPDIR",
}


def why_unstored(reply: Document) -> str | None:
    """By the `detail` of Cache-Status, in which the edge names what kept a reply out of the cache."""
    detail = re.search(r"viewahead-[^,]*; detail=([\w-]+)[^,]*$", reply.header("Cache-Status"))
    if detail is None or (cause := detail[1]) in _STORED_IF_PREFETCHED:
        return None
    if cause in _OVERRIDDEN_BY_FORCE:
        return f"its segments come with {cause}: {reply.header(cause)[:80]} (see --force-caching)"
    return _UNSTORED.get(cause, f"the edge gives {cause} as the cause")


def why_refused(reply: Document) -> str:
    status = reply.status
    if 300 <= status < 400 and (location := reply.header("Location")):
        return f"redirects to {masked(location)}, and the edge follows no redirect: make that server the origin"
    if status in (401, 403):
        return f"answers {status}: prefetches carry no cookie, so give the URL with its token, or see --origin-header"
    if status in (502, 504):
        return f"answers {status} through the edge: the origin fails, is out of reach, or has no valid certificate"
    return f"answers {status}"


def why_not_followed(obstacle: str) -> str:
    if obstacle.startswith("elsewhere"):
        return (
            f"it is neither cached nor prefetched: {obstacle}. Make that server the origin, or the URLs relative; "
            "if it is another name of the origin, give it in --origin-host"
        )
    return f"it is not prefetched: {obstacle}"
