"""What the end of each prefetch means: bytes in the cache, a segment that is not there yet, or a reason to pause."""

from collections.abc import Callable

from edge_app.nginx.request_log import Request
from edge_app.observer.backoff import (
    Backoffs,
    RateLimit,
    came_whole,
    is_empty,
    is_origins_trouble,
    problem_of,
    why_not_stored,
)
from edge_app.observer.live.monitor import LiveMonitor
from edge_app.observer.manifests.video import Video
from prediction.admission.candidate import Candidate
from prediction.following.engine import Engine
from prediction.following.session import ViewerSession
from prediction.following.video_state import credential_of
from tiled_dash.video import INITIALIZATION

_TOO_MANY_REQUESTS, _UNAVAILABLE = 429, 503
_REFUSED = (401, 403)
_NOT_THERE = (204, 403, 404, 412, 416, 425)  # S3 answers 403, and some packagers 412 or 425
_EMPTY_MARGIN = 0.1  # seconds


class PrefetchOutcomes:
    def __init__(
        self, engine: Engine, live: LiveMonitor, backoffs: Backoffs, video_of: Callable[[str], Video | None]
    ) -> None:
        self._engine, self._gate, self._live, self._backoffs = engine, engine.gate, live, backoffs
        self._video_of = video_of
        self.rate_limit = RateLimit(engine.gate)

    def take(self, candidate: Candidate, round_trip: float, request: Request, now: float) -> bool:
        """Gives whether the cache now has the object."""
        is_whole = came_whole(request)
        is_stored = is_whole and request.note == "-"
        if isinstance(session := candidate.client, ViewerSession):
            if is_stored:
                self._stored(candidate, session, round_trip, request, now)
            elif is_whole:
                self._unstored(candidate, session, request.note, now)
            else:
                self._failed(candidate, session, request, now)
        elif is_stored:
            self._gate.on_prefetch(candidate, request.fetched, request.seconds, round_trip, now)
        else:
            self._not_stored_without_session(candidate, request, now)
        return is_stored

    def _not_stored_without_session(self, candidate: Candidate, request: Request, now: float) -> None:
        """The client's first scope is paused for what may be one file's fault, and its last for the origin's."""
        self._gate.on_failure(candidate, now, is_excused=request.note == "gateway")
        if request.note == "gateway":  # the next try will take that, and be stored
            return
        reason, seconds = why_not_stored(request)
        if limited := self._heed_rate_limit(request, now):
            reason, seconds = RateLimit.REASON, limited
        self._gate.pause(candidate.client.scopes[-1 if is_origins_trouble(request) else 0], now + seconds)
        self._backoffs.explain(candidate.ledger, reason, seconds, now)

    def _heed_rate_limit(self, request: Request, now: float) -> float:
        """Gives the seconds for which the origin wants no more, if any."""
        if request.status != _TOO_MANY_REQUESTS and not (request.status == _UNAVAILABLE and request.retry_after):
            return 0.0
        return self.rate_limit.refused(request.target.partition("?")[2], request.retry_after, now)

    def _stored(
        self, candidate: Candidate, session: ViewerSession, round_trip: float, request: Request, now: float
    ) -> None:
        self._engine.on_prefetch(candidate, request.fetched, request.seconds, round_trip, now)
        if not request.fetched:
            return
        state, tiled, located = session.video, session.tiled, candidate.subject
        self._backoffs.prefetch_succeeded(state, credential_of(tiled, located.query))
        if tiled.manifest.live and located.segment_index != INITIALIZATION and (video := self._video_of(state.name)):
            state.availability.prefetched(tiled, located.track, located.segment_index, request.ended - request.seconds)
            self._live.on_prefetch(video, located, request)

    def _unstored(self, candidate: Candidate, session: ViewerSession, cause: str, now: float) -> None:
        self._gate.on_failure(candidate, now, is_excused=True)
        if cause == "gateway":  # the next try will take that, and be stored
            self._engine.replan(session.video, now)
        else:
            credential = credential_of(session.tiled, candidate.subject.query)
            self._backoffs.prefetch_unstored(session.video, credential, cause, now)

    def _failed(self, candidate: Candidate, session: ViewerSession, request: Request, now: float) -> None:
        state, tiled, backoffs = session.video, session.tiled, self._backoffs
        _, track, segment_index, query = candidate.subject
        credential, availability = credential_of(tiled, query), state.availability
        may_be_token = request.status in _REFUSED and bool(query)
        is_known_token = may_be_token and backoffs.was_refused(state, credential)
        may_be_early = request.status in (200, *_NOT_THERE) and not is_known_token and segment_index != INITIALIZATION
        is_early = may_be_early and availability.is_newest(tiled, track, segment_index, now, wholly=may_be_token)
        self._gate.on_failure(candidate, now, is_excused=is_early)
        if is_early:
            if is_empty(request) and not availability.written_in_place:
                availability.came_unfinished(_EMPTY_MARGIN)
            retry_at = availability.came_too_early(tiled, track, segment_index, request.ended - request.seconds, now)
            self._engine.replan(state, retry_at)
        elif seconds := self._heed_rate_limit(request, now):
            backoffs.pause(state, credential, RateLimit.REASON, seconds, now)
        elif may_be_token:
            backoffs.credential_refused(state, credential, request.status, now)
            self._engine.replan(state, now)  # other viewers were counting on that prefetch
        else:
            backoffs.prefetch_failed(state, credential, problem_of(request), now)
