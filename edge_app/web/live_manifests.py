"""One copy of a live manifest for all who poll it, until its next update is due.

Only what is the same for everyone is shared: a reply to a request without credentials, which the origin does not keep
from shared caches, and whose URLs hold no token.
"""

import hashlib
import re
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from edge_app.nginx.private_listener import Document
from edge_app.node import EDGE
from tiled_dash.credentials import may_hold_credentials
from tiled_dash.mpd import xml
from tiled_dash.mpd.outline import split_outline
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.reading import read_video
from tiled_dash.series import series_of, timing_of, uniform_query

_MOST_COPIES, _LARGEST_COPY = 1024, 2 * 2**20
_SHORTEST_LIFE, _LONGEST_LIFE = 0.1, 10.0  # seconds
_DIRECT_CLOCK_LIFE = 1.0  # such a manifest tells the time
_UNSHARED_SECONDS = 2.0
_READING_SECONDS = 30.0  # how long a change in the length of segments may go unnoticed
_ROOT_ELEMENT_BYTES = 8192
_UPDATE_PERIOD = re.compile(rb"""minimumUpdatePeriod\s*=\s*["']\s*([\w.,]{1,60})""")
_FEW = 2
_FIRST_ADVANCE = 0.01  # of the period
_FORBIDDEN = re.compile(r"private|no-store|no-cache", re.IGNORECASE)
_LIFETIME = re.compile(r"(?:s-maxage|max-age)=(\d{1,9})", re.IGNORECASE)
_HARMLESS_VARY = {"", "origin", "accept", "accept-encoding"}
_PERSONAL_LOCATION = re.compile(rb"<(?:\w+:)?Location[^<]*\?")


class _Pace(NamedTuple):
    """What says how long a copy is good for."""

    segment_seconds: float | None
    """None if the manifest does not list its segments."""
    tells_time: bool
    listing: bytes
    """A digest of which segments it has."""


class _Reading(NamedTuple):
    """Of one version. It holds for those that follow with the same outline, so they are not read."""

    outline: bytes
    made: float
    pace: _Pace | None
    """None if the manifest may not be shared."""


@dataclass
class _Copy:
    lock: threading.Lock = field(default_factory=threading.Lock)
    document: Document | None = None
    expires: float = 0.0
    unshared_until: float = 0.0
    reading: _Reading | None = None
    timing: bytes = b""
    advance: float = _FIRST_ADVANCE
    unchanged: int = 0
    period: float = 0.0
    requests: deque[float] = field(default_factory=lambda: deque(maxlen=_FEW))

    def note_request(self, time: float) -> bool:
        """Whether there are more than a few for each update. A few may as well have the very latest."""
        is_crowded = len(self.requests) == _FEW and time - self.requests[0] < self.period
        self.requests.append(time)
        return is_crowded

    def keep_if_shareable(self, target: str, document: Document, sent: float) -> None:
        if not _reply_is_shareable(document):
            return
        outline, timelines = split_outline(document.body)
        known = self.reading
        if known is None or known.outline != _digest(outline) or sent - known.made > _READING_SECONDS:
            self.reading = known = _Reading(_digest(outline), sent, _pace_if_shareable(target, document.body))
        if known.pace:
            self._keep(document, known.pace, _digest(timelines) if b"<S " in timelines else known.pace.listing, sent)

    def _keep(self, document: Document, pace: _Pace, timing: bytes, sent: float) -> None:
        period = self.period
        if pace.segment_seconds is not None:
            period = self._until_next_segment(min(period, pace.segment_seconds), timing)
        if pace.tells_time:
            period = min(period, _DIRECT_CLOCK_LIFE)
        stated = [int(seconds) for seconds in _LIFETIME.findall(_all(document, "Cache-Control"))]
        age = int(text) if (text := document.header("Age")).isdecimal() else 0
        self.document = document
        self.expires = sent + min([max(_SHORTEST_LIFE, period), *(seconds - age for seconds in stated)])

    def _until_next_segment(self, period: float, timing: bytes) -> float:
        """Ever sooner after each update, until it is too soon: that keeps the copy in step with the packager."""
        if timing == self.timing:
            self.advance, self.unchanged = _FIRST_ADVANCE, min(8, self.unchanged + 1)
            return min(period, period * 0.075 * 2.0**self.unchanged)
        self.timing, self.unchanged = timing, 0
        self.advance = min(0.25, 1.5 * self.advance)
        return period * (1 - self.advance)


class LiveManifests:
    def __init__(self) -> None:
        self._copies: dict[str, _Copy] = {}
        self._lock = threading.Lock()

    def get(self, target: str, fetch: Callable[[], Document]) -> Document:
        """For a request without credentials. Those who ask during a fetch wait for it."""
        arrived = time.time()
        if (copy := self._copies.get(target)) is None:
            return self._note_period(target, fetch())
        with self._lock:
            is_crowded = copy.note_request(arrived)
        with copy.lock:
            if (kept := copy.document) and is_crowded and arrived < copy.expires:
                headers = [each for each in kept.headers if each[0].lower() != "x-viewahead-cache"]
                return kept._replace(headers=[*headers, ("X-Viewahead-Cache", "HIT")])
            if is_crowded and arrived > copy.unshared_until:
                return self._renew(target, copy, fetch)
        return self._note_period(target, fetch())

    def _renew(self, target: str, copy: _Copy, fetch: Callable[[], Document]) -> Document:
        # Should this fail, those who are waiting go on side by side, not one after another.
        sent = time.time()
        copy.document = None
        try:
            copy.keep_if_shareable(target, document := fetch(), sent)
            return document
        finally:
            copy.unshared_until = 0.0 if copy.document and copy.expires > sent else time.time() + _UNSHARED_SECONDS

    def _note_period(self, target: str, document: Document) -> Document:
        """Without reading the manifest, which few polls are not worth."""
        stated = _UPDATE_PERIOD.search(document.body, 0, _ROOT_ELEMENT_BYTES) if document.status == 200 else None
        with self._lock, suppress(ValueError, OverflowError):
            copy = self._copies.pop(target, None) or _Copy()
            if stated:
                copy.period = min(_LONGEST_LIFE, max(_SHORTEST_LIFE, float(xml.duration(stated[1].decode()))))
                copy.document, self._copies[target] = None, copy
            if len(self._copies) > _MOST_COPIES:
                del self._copies[next(iter(self._copies))]
        return document


def _reply_is_shareable(document: Document) -> bool:
    status, _, body = document
    varies = {name.strip().lower() for name in _all(document, "Vary").split(",")}
    if status != 200 or b"dynamic" not in body or len(body) > _LARGEST_COPY or not varies <= _HARMLESS_VARY:
        return False
    is_kept_from_caches = any(map(document.header, ("Set-Cookie", "Expires")))
    return not is_kept_from_caches and not _FORBIDDEN.search(_all(document, "Cache-Control"))


def _pace_if_shareable(target: str, body: bytes) -> _Pace | None:
    try:
        video = read_video(body, EDGE + target)
    except ManifestError:
        return None
    if not video.manifest.live or video.manifest.minimum_update_period is None or not video.playable_periods:
        return None
    # With a token in the target, only its holder gets this copy. Without, the origin may have made one for the viewer.
    signed_folder = any(may_hold_credentials(series_of(period.timing_track)) for period in video.playable_periods)
    is_personal = uniform_query(video.playable_periods) != "" or signed_folder or _PERSONAL_LOCATION.search(body)
    if is_personal and not may_hold_credentials(target):
        return None
    timeline = video.playable_periods[-1].timing_track.segments.timeline
    tells_time = any(each.method == "direct" for each in video.manifest.utc_timings)
    listing = _digest(repr(timing_of(video)).encode())
    return _Pace(None if timeline.endless else timeline.usual_duration, tells_time, listing)


def _digest(text: bytes) -> bytes:
    return hashlib.sha256(text).digest()


def _all(document: Document, name: str) -> str:
    return ",".join(value for own, value in document.headers if own.lower() == name.lower())
