"""How far a live stream's clock is from this machine's, by UTCTiming or by the origin's Date."""

import time
from contextlib import suppress
from email.utils import parsedate_to_datetime

from edge_app.nginx.private_listener import Document, PrivateListener
from edge_app.node import EDGE, Node
from edge_app.web.rewriting import point_at_edge
from host_system.errors import ViewaheadError
from tiled_dash.mpd import read_manifest, xml
from tiled_dash.presentation.model import Manifest

_WHOLE_SECONDS = 1.0  # the precision of Date
_OLDEST_FILE = 6.0


def measure_offset(node: Node, listener: PrivateListener, target: str, manifest: Manifest) -> float | None:
    """Seconds by which the stream's clock is ahead. It errs on the late side, and is 0 where 0 fits."""
    with suppress(ViewaheadError, ValueError, OverflowError):
        for method, value in manifest.utc_timings:
            if method == "direct":
                return _ask_manifest(node, listener, target, manifest)
            if method in ("http-iso", "http-xsdate", "http-head") and (own := _on_origin(node, value)):
                return _ask_clock(listener, own, by_date=method == "http-head")
        # A time server elsewhere is never asked. It tells UTC, which this machine is taken to have.
        return 0.0 if manifest.utc_timings else _ask_clock(listener, target, by_date=True)
    return None


def _ask_manifest(node: Node, listener: PrivateListener, target: str, earlier: Manifest) -> float:
    """For a manifest that tells the time itself. A new copy is needed, since no other's moment is known."""
    sent, reply, received = _timed(listener, target)
    fresh = (
        read_manifest(point_at_edge(reply.body, node.origin), EDGE + target, earlier) if reply.status == 200 else None
    )
    told = [value for method, value in (fresh.utc_timings if fresh else ()) if method == "direct"]
    if not told:
        return _offset(_date(reply), _WHOLE_SECONDS, sent, received)
    offset = _offset(xml.date(told[0]) + _age(reply), _precision(told[0]), sent, received)
    # A manifest that is a file tells the time at which it was written.
    oldest = min(earlier.minimum_update_period or 0.0, _OLDEST_FILE) + _WHOLE_SECONDS / 2
    return 0.0 if -oldest < offset < 0 else offset


def _ask_clock(listener: PrivateListener, target: str, *, by_date: bool) -> float:
    sent, reply, received = _timed(listener, target)
    if by_date or reply.status != 200:
        return _offset(_date(reply), _WHOLE_SECONDS, sent, received)
    text = reply.body.decode().strip()
    return _offset(xml.date(text), _precision(text), sent, received)


def _on_origin(node: Node, url: str) -> str | None:
    path = node.settings.path
    roots = [EDGE + path, *(spelling for spelling in node.origin.spellings if "://" in spelling)]
    return next((path + url.removeprefix(root) for root in roots if url.startswith(f"{root}/")), None)


def _timed(listener: PrivateListener, target: str) -> tuple[float, Document, float]:
    sent = time.time()
    reply = listener.fetch(target, xml.MAX_MANIFEST_BYTES, kind="uncached")
    return sent, reply, time.time()


def _date(reply: Document) -> float:
    """A cache in front of the origin may pass an old Date on with its Age, or write a new one."""
    date = parsedate_to_datetime(reply.header("Date")).timestamp()
    return min(date, date + _age(reply), key=lambda each: abs(each - time.time()))


def _age(reply: Document) -> float:
    return float(age) if (age := reply.header("Age")).isdecimal() else 0.0


def _precision(text: str) -> float:
    return 0.001 if "." in text else _WHOLE_SECONDS


def _offset(told: float, precision: float, sent: float, received: float) -> float:
    least, most = told - received, told + precision - sent
    return 0.0 if least - precision <= 0 <= most + precision else least
