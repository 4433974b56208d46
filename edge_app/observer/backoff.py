"""When prefetching for a video has to pause, and why.

A pause covers only the credential or the viewer that caused it, so that one viewer's expired token, cookie or odd query
costs the others nothing.
"""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from weakref import WeakKeyDictionary

from cachetools import LRUCache

from edge_app.nginx.request_log import Request
from edge_app.observer.traffic import is_origin_error
from prediction.admission.gate import SITE, Gate
from prediction.admission.ledger import Ledger
from prediction.following.session import ViewerSession
from prediction.following.video_state import VideoState

log = logging.getLogger(__name__)

REDIRECTS = (301, 302, 303, 307, 308)
_REDIRECTED = "redirected: the origin answers for its segments with a redirect, which the edge passes on"
_REDIRECTED_SECONDS = 20.0  # for which that is shown: longer than any player waits between two segments
_FAILURES_IN_A_ROW = 8
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 3.0  # seconds; short, since prefetching must resume soon after the origin does
_UNSTORED_PAUSE = 30.0
_LONGEST_RETRY_AFTER = 900.0
_VANISHED_IN_A_ROW = 48  # two segments
_SHOWN_SECONDS = 2.0  # after a pause: through the next try, whose outcome is not known yet
_SELDOM_TRIED_SECONDS = 8.0
_FAILURE_SECONDS = 2.0  # short, since a live segment that is missing will soon be there
_MOST_CREDENTIALS = 4096
_STORED_IF_PREFETCHED = ("Content-Type", "kind", "large", "gateway")
_UNSTORED = {
    "disk": "not kept: the disk is full",
    "variant": "uncacheable: Vary gives each kind of player a copy of its own, which a prefetch cannot reach",
    "njs": "uncacheable: this NGINX has no njs, without which it stores only plain segments (see viewahead doctor)",
    "kind": "uncacheable: its segments have the type of a document, which --force-caching and --ignore-query keep out",
    "empty": "not kept: the origin sends empty segments",
    "Range": "uncacheable: the origin ignores Range, and sends the whole file for each segment",
}


@dataclass(slots=True)
class _Failures:
    count: int = 0
    pause: float = 0.0
    refused: bool = False


class Backoffs:
    def __init__(self, gate: Gate, name_of: Callable[[Ledger], str | None]) -> None:
        """`name_of` gives None for a ledger that is not a video's. Its reasons are not logged."""
        self._gate, self._name_of = gate, name_of
        self._failures = LRUCache[tuple[VideoState, str], _Failures](_MOST_CREDENTIALS)
        self._shown: WeakKeyDictionary[Ledger, tuple[str, float]] = WeakKeyDictionary()
        self._redirected_until: WeakKeyDictionary[Ledger, float] = WeakKeyDictionary()

    def reason(self, video: Ledger, now: float) -> str | None:
        if now < self._redirected_until.get(video, 0.0):
            return _REDIRECTED
        reason, until = self._shown.get(video, ("", 0.0))
        return reason if now < until else None

    def redirected(self, video: VideoState, now: float) -> None:
        """A viewer was sent elsewhere for a segment. That explains any failed prefetches too, and outlasts them."""
        if now >= self._redirected_until.get(video, 0.0):
            log.warning("%s: %s", self._name_of(video), _REDIRECTED)
        self._redirected_until[video] = now + _REDIRECTED_SECONDS

    def prefetch_succeeded(self, video: VideoState, credential: str) -> None:
        self._failures.pop((video, credential), None)

    def _failures_of(self, video: VideoState, credential: str) -> _Failures:
        return self._failures.setdefault((video, credential), _Failures())

    def prefetch_failed(self, video: VideoState, credential: str, problem: str, now: float) -> None:
        failures = self._failures_of(video, credential)
        failures.count += 1
        if failures.count >= _FAILURES_IN_A_ROW and now >= self._gate.paused_until((video, credential)):
            failures.pause = min(_LONGEST_PAUSE, 2 * failures.pause or _FIRST_PAUSE)
            self.pause(video, credential, f"backing off: {problem}", failures.pause, now)

    def credential_refused(self, video: VideoState, credential: str, status: int, now: float) -> None:
        self._failures_of(video, credential).refused = True
        reason = f"backing off: the origin answers a viewer's prefetches with {status}"
        self.pause(video, credential, reason, _LONGEST_PAUSE, now)

    def was_refused(self, video: VideoState, credential: str) -> bool:
        return self._failures.get((video, credential), _Failures()).refused

    def prefetch_unstored(self, video: VideoState, credential: str, cause: str, now: float) -> None:
        self.pause(video, credential, *why_unstored(cause), now)

    def viewer_fetched(self, session: ViewerSession, cause: str, now: float) -> None:
        """A viewer's segment came from the origin. `cause` names what kept it out of the cache, or is '-'."""
        video = session.video
        if cause in _STORED_IF_PREFETCHED:
            return
        if cause != "-":
            reason, seconds = why_unstored(cause)
            self._gate.pause(session, now + seconds)
            self._show(video, reason, seconds, now)
        elif self._gate.paused_until(session) > now:
            for scope in session.scopes:
                self._gate.resume(scope)
            self._shown.pop(video, None)
            video.cache.distrust()
        elif video.vanished >= _VANISHED_IN_A_ROW:
            video.vanished = 0
            video.cache.distrust()
            reason = "not kept: prefetched segments are gone when asked for"
            self.pause(video, session.credential, reason, _LONGEST_PAUSE, now)

    def pause(self, video: VideoState, credential: str, reason: str, seconds: float, now: float) -> None:
        self._gate.pause((video, credential), now + seconds)
        self._show(video, reason, seconds, now)

    def explain(self, ledger: Ledger, reason: str, seconds: float, now: float) -> None:
        """For a source without viewers' sessions, whose next try may be long in coming."""
        self._show(ledger, reason, seconds + _SELDOM_TRIED_SECONDS, now)

    def _show(self, video: Ledger, reason: str, seconds: float, now: float) -> None:
        if self.reason(video, now) is None and (name := self._name_of(video)):
            log.warning("%s: %s", name, reason)
        self._shown[video] = reason, now + seconds + _SHOWN_SECONDS


class RateLimit:
    """An origin that answers 429, or gives a Retry-After, gets no prefetch for that long."""

    REASON = "backing off: the origin has asked for fewer requests"

    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self._refused: tuple[str, float] = ("", -math.inf)

    def reason(self, now: float) -> str | None:
        return self.REASON if now < self._gate.paused_until(SITE) else None

    def refused(self, query: str, retry_after: str, now: float) -> float:
        """Gives the seconds to wait. One token's limit holds back only that token, until another meets one."""
        seconds = min(_LONGEST_RETRY_AFTER, _seconds_in(retry_after, now))
        earlier, its_end = self._refused
        if not query or (query != earlier and now < its_end):
            self._gate.pause(SITE, now + seconds)
        self._refused = query, now + seconds
        return seconds


def _seconds_in(retry_after: str, now: float) -> float:
    if retry_after.isascii() and retry_after.isdecimal():
        return float(retry_after)
    with suppress(ValueError, OverflowError):
        return max(_FIRST_PAUSE, parsedate_to_datetime(retry_after).timestamp() - now)
    return _LONGEST_PAUSE


def is_empty(ended: Request) -> bool:
    return ended.status == 200 and (ended.length == 0 or ended.note == "empty")


def came_whole(ended: Request) -> bool:
    return ended.status in (200, 206) and not is_empty(ended) and not 0 < ended.fetched < ended.length


def is_origins_trouble(ended: Request) -> bool:
    """Whether a prefetch failed for a cause that may pass, and that is not the file's own."""
    return is_origin_error(ended.status, "CUT" if 0 < ended.fetched < ended.length and ended.status < 300 else "")


def problem_of(ended: Request) -> str:
    """Of a prefetch that did not come whole."""
    if ended.status >= 300:
        return f"the origin answers prefetches with {ended.status}"
    return "the origin sends empty segments" if is_empty(ended) else "the origin cuts its replies short"


def why_not_stored(ended: Request) -> tuple[str, float]:
    """For any prefetch that left nothing in the cache: the reason to show, and the seconds to pause for."""
    return why_unstored(ended.note) if came_whole(ended) else (f"backing off: {problem_of(ended)}", _FAILURE_SECONDS)


def why_unstored(cause: str) -> tuple[str, float]:
    """The reason to show, and the seconds to pause for."""
    reason = _UNSTORED.get(cause, f"uncacheable: {cause} forbids storing its segments (see --force-caching)")
    return reason, _UNSTORED_PAUSE if reason.startswith("uncacheable") else _LONGEST_PAUSE
