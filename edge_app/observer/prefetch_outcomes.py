"""What the end of each prefetch means: bytes in the cache, a segment that is not there yet, or a reason to pause."""

from edge_app.nginx.request_log import Request
from edge_app.observer.backoff import RateLimit
from edge_app.observer.live.monitor import LiveMonitor
from edge_app.observer.manifests.catalogue import CatalogueMatch
from edge_app.settings.declared import Settings
from prediction.following.engine import Engine
from prediction.following.video_state import credential_of
from tiled_dash.video import INITIALIZATION

_TOO_MANY_REQUESTS, _UNAVAILABLE = 429, 503
_REFUSED = (401, 403)
_NOT_THERE = (204, 403, 404, 412, 416, 425)  # S3 answers 403, and some packagers 412 or 425
_EMPTY_MARGIN = 0.1  # seconds


class PrefetchOutcomes:
    def __init__(self, settings: Settings, engine: Engine, live: LiveMonitor) -> None:
        self._settings, self._engine, self._live = settings, engine, live
        self.rate_limit = RateLimit()

    def take(self, found: CatalogueMatch, request: Request, now: float) -> None:
        is_empty = request.status == 200 and (request.length == 0 or request.note == "empty")
        if request.status not in (200, 206) or is_empty or 0 < request.fetched < request.length:
            self._failed(found, request, now, is_empty=is_empty)
        elif request.note == "gateway" and found.video.state:  # not stored, but the next try will be
            self._engine.on_prefetch_failure(found.video.state, found.located, now)
            self._engine.replan(found.video.state, now)
        elif request.fetched:
            self._succeeded(found, request, now)

    def heed_rate_limit(self, request: Request, now: float) -> float:
        """Gives the seconds for which the origin wants no more, if any."""
        if request.status != _TOO_MANY_REQUESTS and not (request.status == _UNAVAILABLE and request.retry_after):
            return 0.0
        seconds = self.rate_limit.refused(request.target.partition("?")[2], request.retry_after, now)
        self._engine.paused_until = self.rate_limit.until
        return seconds

    def _succeeded(self, found: CatalogueMatch, request: Request, now: float) -> None:
        video, lineage, located = found
        state, tiled, backoff = video.state, lineage.version.video, video.backoff
        if state is None or tiled is None or backoff is None:
            return
        credential = credential_of(tiled, located.query)
        self._engine.on_prefetch(state, located, request.fetched, now)
        self._engine.delay.note(request.seconds)
        if request.note != "-":
            backoff.prefetch_unstored(credential, request.note, now)
        elif request.seconds > max(1.0, self._settings.horizon * located.period.segment_duration / 2):
            backoff.prefetch_failed(credential, f"the origin takes {request.seconds:.1f} s for a segment", now)
        else:
            backoff.prefetch_succeeded(credential)
        if tiled.manifest.live and located.segment_index != INITIALIZATION:
            state.availability.prefetched(tiled, located.track, located.segment_index, request.ended - request.seconds)
            self._live.on_prefetch(video, located, request)

    def _failed(self, found: CatalogueMatch, request: Request, now: float, *, is_empty: bool) -> None:
        video, lineage, located = found
        state, tiled, backoff = video.state, lineage.version.video, video.backoff
        if state is None or tiled is None or backoff is None:
            return
        _, track, segment_index, query = located
        credential, availability = credential_of(tiled, query), state.availability
        self._engine.on_prefetch_failure(state, located, now)
        may_be_token = request.status in _REFUSED and bool(query)
        is_missing = request.status in (200, *_NOT_THERE) and not (may_be_token and backoff.was_refused(credential))
        may_be_early = is_missing and segment_index != INITIALIZATION
        if may_be_early and availability.is_newest(tiled, track, segment_index, now, wholly=may_be_token):
            if is_empty and not availability.written_in_place:
                availability.came_unfinished(_EMPTY_MARGIN)
            retry_at = availability.came_too_early(tiled, track, segment_index, request.ended - request.seconds, now)
            self._engine.replan(state, retry_at)
            return
        state.counters.prefetches_failed += 1
        if seconds := self.heed_rate_limit(request, now):
            backoff.pause(credential, "backing off: the origin has asked for fewer requests", seconds, now)
        elif may_be_token:
            backoff.credential_refused(credential, request.status, now)
            self._engine.replan(state, now)  # other viewers were counting on that prefetch
        else:
            problem = "sends empty segments" if is_empty else "cuts its replies short"
            problem = problem if request.status < 300 else f"answers prefetches with {request.status}"
            backoff.prefetch_failed(credential, f"the origin {problem}", now)
