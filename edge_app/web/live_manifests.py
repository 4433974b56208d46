"""One copy of a live manifest for all who poll it, until its next update is due. `sharing` says whom it may serve."""

import hashlib
import re
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from cachetools import LRUCache

from edge_app.nginx.private_listener import Document
from edge_app.node import EDGE
from edge_app.web.sharing import Copy, Likeness, Viewer, may_be_shared, stated_lifetime
from host_system.errors import ViewaheadError
from tiled_dash.hls.text import is_playlist, live_edge
from tiled_dash.mpd import xml
from tiled_dash.mpd.outline import split_outline
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.reading import read_video
from tiled_dash.series import timing_of

_MOST_STREAMS, _LARGEST_COPY = 1024, 2 * 2**20
_SHORTEST_LIFE, _LONGEST_LIFE = 0.1, 10.0  # seconds
_DIRECT_CLOCK_LIFE = 1.0  # such a manifest tells the time
_READING_SECONDS = 30.0  # how long a change in the length of segments may go unnoticed
_ROOT_ELEMENT_BYTES = 8192
_UPDATE_PERIOD = re.compile(rb"""minimumUpdatePeriod\s*=\s*["']\s*([\w.,]{1,60})""")
_FEW = 2
_MOST_AWAITED = 3  # fetches for others: one that brings an update, and two that show whom it may serve
_FIRST_ADVANCE = 0.01  # of the period
_PLAYLIST_TRIES = 10  # in a period, while an update is overdue: nothing else tells when a segment can be prefetched


class _Pace(NamedTuple):
    """What says how long a copy is good for."""

    segment_seconds: float | None
    """None if the manifest does not list its segments."""
    tells_time: bool
    listing: bytes
    """A digest of which segments it has."""


_UNKNOWN_PACE = _Pace(segment_seconds=None, tells_time=True, listing=b"")  # the briefest life


class _Reading(NamedTuple):
    """Of one version. It holds for those that follow with the same outline, so they are not read."""

    outline: bytes
    made: float
    pace: _Pace


class _Updates:
    """When one manifest's next version is due."""

    def __init__(self, target: str) -> None:
        self._target = target
        self._reading: _Reading | None = None
        self._timing, self._advance, self._unchanged = b"", _FIRST_ADVANCE, 0

    def seconds_left(self, manifest: bytes, period: float, sent: float) -> float:
        if is_playlist(manifest):
            return max(_SHORTEST_LIFE, self._until_next_listing(manifest, period))
        outline, timelines = split_outline(manifest)
        known = self._reading
        if known is None or known.outline != _digest(outline) or sent - known.made > _READING_SECONDS:
            self._reading = known = _Reading(_digest(outline), sent, _pace_of(self._target, manifest))
        pace = known.pace
        if pace.segment_seconds is not None:
            timing = _digest(timelines) if b"<S " in timelines else pace.listing
            period = self._until_next_segment(min(period, pace.segment_seconds), timing)
        if pace.tells_time:
            period = min(period, _DIRECT_CLOCK_LIFE)
        return max(_SHORTEST_LIFE, period)

    def _until_next_listing(self, playlist: bytes, period: float) -> float:
        """A playlist tells no time, so the first update is searched for as an overdue one is."""
        edge = live_edge(playlist)
        timing = str(edge and edge.next_sequence_number).encode()
        if timing != (self._timing or timing):
            return self._until_next_segment(period, timing)
        self._timing, self._advance, self._unchanged = timing, _FIRST_ADVANCE, self._unchanged + 1
        return period / (_PLAYLIST_TRIES if self._unchanged <= _PLAYLIST_TRIES else 2)

    def _until_next_segment(self, period: float, timing: bytes) -> float:
        """Ever sooner after each update, until it is too soon: that keeps the copy in step with the packager."""
        if timing == self._timing:
            self._advance, self._unchanged = _FIRST_ADVANCE, min(8, self._unchanged + 1)
            return min(period, period * 0.075 * 2.0**self._unchanged)
        self._timing, self._unchanged = timing, 0
        self._advance = min(0.25, 1.5 * self._advance)
        return period * (1 - self._advance)


class _Stream:
    """The polls of one URL."""

    def __init__(self, target: str) -> None:
        self.period = 0.0
        self._updates, self._likeness = _Updates(target), Likeness()
        self.due = 0.0
        """When the origin is next worth asking, whether or not its reply may be shared."""
        self._copy: Copy | None = None
        self._body, self._expires, self._renewals = b"", 0.0, 0
        self._requests: deque[float] = deque(maxlen=_FEW)
        self._turn, self._state = threading.Lock(), threading.Lock()

    def get(self, viewer: Viewer, fetch: Callable[[], Document]) -> Document:
        """Those who ask during a fetch wait for it, if it is likely to serve them."""
        arrived, renewals = time.time(), self._renewals
        if self._is_crowded(arrived):
            if shared := self._shared_with(viewer, arrived):
                return shared
            if self._likeness.is_likely:
                with self._turn:
                    if shared := self._shared_with(viewer, arrived):
                        return shared
                    if self._likeness.is_likely and self._renewals - renewals < _MOST_AWAITED:
                        return self._renew(viewer, fetch)
        document = self._fetch(viewer, fetch)
        self._copy = None  # nobody is to get an older version after this one
        return document

    def get_if_due(self, viewer: Viewer, fetch: Callable[[], Document]) -> Document | None:
        with self._turn:
            return self._renew(viewer, fetch) if time.time() >= self.due else None

    def _is_crowded(self, now: float) -> bool:
        """Whether there are more than a few requests for each update. A few may as well have the very latest."""
        with self._state:
            is_crowded = len(self._requests) == _FEW and now - self._requests[0] < self.period
            self._requests.append(now)
        return is_crowded

    def _shared_with(self, viewer: Viewer, arrived: float) -> Document | None:
        with self._state:
            copy = self._copy
            if copy is None or arrived >= self._expires or not self._likeness.lets_share(copy, viewer, arrived):
                return None
            self._likeness.note_shared()
        headers = [each for each in copy.document.headers if each[0].lower() != "x-viewahead-cache"]
        return copy.document._replace(headers=[*headers, ("X-Viewahead-Cache", "HIT")])

    def _renew(self, viewer: Viewer, fetch: Callable[[], Document]) -> Document:
        sent = time.time()
        self._renewals += 1
        document = self._fetch(viewer, fetch)
        if document.status != 200 or len(document.body) > _LARGEST_COPY:
            self.due = sent + self.period
            return document
        # A fetch before an update was due, as for comparison, tells nothing of the packager's pace.
        if not (sent < self.due and document.body == self._body):
            self.due = sent + self._updates.seconds_left(document.body, self.period, sent)
        self._body = document.body
        if may_be_shared(document):
            with self._state:
                self._copy, self._expires = Copy.of(document, viewer), min(self.due, sent + stated_lifetime(document))
        return document

    def _fetch(self, viewer: Viewer, fetch: Callable[[], Document]) -> Document:
        try:
            document = fetch()
        except ViewaheadError:
            with self._state:
                self._likeness.note_failure()
            raise
        with self._state:
            self._likeness.note(document, viewer, time.time())
        return document


class LiveManifests:
    def __init__(self) -> None:
        self._streams = LRUCache[str, _Stream](_MOST_STREAMS)
        self._lock = threading.Lock()

    def _stream_at(self, target: str) -> _Stream | None:
        with self._lock:
            return self._streams.get(target)

    def get(self, target: str, viewer: Viewer, fetch: Callable[[], Document]) -> Document:
        """The manifest for a request without credentials: the shared copy if it may have that, or else a new one."""
        stream = self._stream_at(target)
        document = stream.get(viewer, fetch) if stream else fetch()
        if document.status == 200:
            self._note_period(target, document)
        return document

    def get_if_due(self, target: str, viewer: Viewer, fetch: Callable[[], Document]) -> Document | None:
        """Fetches the manifest for the edge's own poll. None if no update can be expected since the last fetch."""
        stream = self._stream_at(target)
        document = stream.get_if_due(viewer, fetch) if stream else fetch()
        if document and document.status == 200:
            self._note_period(target, document)
        return document

    def seconds_until_update(self, target: str) -> float | None:
        """None unless the manifest is known to be live."""
        stream = self._stream_at(target)
        return max(0.0, stream.due - time.time()) if stream else None

    def _note_period(self, target: str, document: Document) -> None:
        period = _update_period(document.body) if len(document.body) <= _LARGEST_COPY else None
        with self._lock:
            stream = self._streams.pop(target, None)
            if period is not None:
                self._streams[target] = stream = stream or _Stream(target)
                stream.period = min(_LONGEST_LIFE, max(_SHORTEST_LIFE, period))


def _update_period(manifest: bytes) -> float | None:
    """None unless it is live. It is not read for this, which few polls are not worth."""
    if is_playlist(manifest):
        return edge.segment_seconds if (edge := live_edge(manifest)) else None
    stated = _UPDATE_PERIOD.search(manifest, 0, _ROOT_ELEMENT_BYTES)
    with suppress(ValueError, OverflowError):
        if stated and b"dynamic" in manifest[:_ROOT_ELEMENT_BYTES]:
            return float(xml.duration(stated[1].decode()))
    return None


def _pace_of(target: str, body: bytes) -> _Pace:
    try:
        video = read_video(body, EDGE + target)
    except ManifestError:
        return _UNKNOWN_PACE
    if not video.playable_periods:
        return _UNKNOWN_PACE
    timeline = video.playable_periods[-1].timing_track.segments.timeline
    tells_time = any(each.method == "direct" for each in video.manifest.utc_timings)
    listing = _digest(repr(timing_of(video)).encode())
    return _Pace(None if timeline.endless else timeline.usual_duration, tells_time, listing)


def _digest(text: bytes) -> bytes:
    return hashlib.sha256(text).digest()
