"""What each request for a segment means for its viewer and its video."""

from collections import deque
from collections.abc import Hashable, Sequence

from edge_app.observer.flood_gate import FloodGate
from edge_app.observer.hints import Hints
from edge_app.observer.librarian import Librarian
from edge_app.observer.memory import Memory
from edge_app.observer.recorder import Recorder
from edge_app.observer.video import Video
from edge_app.request_log import Kind, Request
from edge_app.settings.declared import Settings
from prediction.following.engine import FORGOTTEN_AFTER_SECONDS, Engine
from prediction.following.session import ViewerSession
from prediction.following.shared_address import SharedAddress
from tiled_dash.cmcd import ClientData, read_cmcd, split_cmcd
from tiled_dash.url_map import Located

_SERVED_WELL = (200, 206, 304)


class Follower:
    def __init__(self, settings: Settings, engine: Engine, librarian: Librarian, memory: Memory, hints: Hints) -> None:
        self._settings, self._engine, self._librarian, self._memory = settings, engine, librarian, memory
        self._hints = hints
        self.active: set[Video] = set()
        self.gate = FloodGate()
        self.recorder = Recorder(settings.record, librarian.writing) if settings.record else None
        self._addresses: dict[tuple[str, str], SharedAddress] = {}
        self._mirrored = settings.observe == "mirror"
        # A player's first requests can be served before its manifest has been read.
        self._early: deque[Request] = deque(maxlen=8192)

    def follow(self, request: Request, now: float, *, again: bool = False) -> None:
        target, cmcd = split_cmcd(request.target) if "CMCD=" in request.target else (request.target, request.cmcd)
        told = read_cmcd(cmcd) if cmcd else None
        if request.kind != Kind.WARMED:
            self.gate.seen[(told and told.session_id) or request.client] += 1
        found = self._librarian.catalogue.locate(target, request.byte_range)
        hinted: Sequence[Located] = ()
        if not again and (self._hints.recent or request.hint_headers or (told and told.next_objects)):
            hinted = self._take_hints(request, target, told, found[0] if found else None, now)
        if found is None:
            if self._librarian.busy:
                self._early.append(request)
            return
        video, located = found
        video.heard = now
        if video not in self.active:
            self.active.add(video)
            self._memory.recall(video)
        if request.kind == Kind.WARMED:
            self._warmed(video, located, request, now)
        elif request.status in _SERVED_WELL:
            session = self._asked(video, located, request, told, now)
            if hinted and session:
                self._engine.hinted(session, hinted, now)

    def _take_hints(
        self, request: Request, target: str, told: ClientData | None, video: Video | None, now: float
    ) -> Sequence[Located]:
        """Gives those that name segments of this video."""
        if request.kind == Kind.WARMED:
            self._hints.warmed(request, now)
        elif request.kind == Kind.SERVED and request.status in _SERVED_WELL:
            self._hints.asked(request, target)
            return self._hints.take(request, target, told, video.edition.urls if video else None, now)
        return ()

    def retry_early(self, now: float) -> None:
        waiting = [request for request in self._early if now - request.ended < 3]
        self._early.clear()
        for request in waiting:
            self.follow(request, now, again=True)

    def _asked(
        self, video: Video, located: Located, request: Request, told: ClientData | None, now: float
    ) -> ViewerSession | None:
        engine, state, video.watched = self._engine, video.state, True
        assert state
        began, tells_view = request.ended - request.seconds, not self._mirrored or request.kind != Kind.SERVED
        who = (told and told.session_id) or self._member(video, located, request, tells_view)
        if request.fetched:
            video.fetched(request.note, now)
        session = (
            engine.asked(state, who, located, began, now) if tells_view else engine.sessions.get((state.name, who))
        )
        if session and tells_view:
            session.agent = session.agent or request.client.partition(" ")[2][:200]
            if told:
                engine.told(session, located, told, began)
        if request.whole:
            engine.served(state, who, located, hit=request.hit, size=request.sent, fetched=request.fetched, now=now)
            if self.recorder and session:
                self.recorder.note(video, session.serial, began, located, request.sent)
        return session

    def _member(self, video: Video, located: Located, request: Request, new: bool) -> Hashable:
        key = video.id, request.client
        if (address := self._addresses.get(key)) is None:
            address = SharedAddress()
            if len(self._addresses) < self._settings.max_viewers:
                self._addresses[key] = address

        def session_of(number: int) -> ViewerSession | None:
            return self._engine.sessions.get((video.id, (request.client, number)))

        if not new:
            return request.client, address.on(request.connection)
        return request.client, address.member(request.connection, located, request.ended - request.seconds, session_of)

    def _warmed(self, video: Video, located: Located, request: Request, now: float) -> None:
        assert video.state
        if request.status not in (200, 206) or 0 < request.fetched < request.length:
            video.state.counters.prefetches_failed += 1
            cause = "cuts its replies short" if request.status < 300 else f"answers prefetches with {request.status}"
            video.prefetch_failed(f"the origin {cause}", now)
        elif request.fetched:
            self._engine.warmed(video.state, located, request.fetched, now)
            video.fetched(request.note, now)
            self._engine.delay.note(request.seconds)
            if request.seconds > max(1.0, self._settings.horizon * located.stage.segment_duration / 2):
                video.prefetch_failed(f"the origin takes {request.seconds:.1f} s for a segment", now)
            else:
                video.prefetch_succeeded()

    def tidy(self, now: float) -> None:
        self._addresses = {
            key: each for key, each in self._addresses.items() if now - each.heard < FORGOTTEN_AFTER_SECONDS
        }
        self._hints.tidy(now)
        if not self._librarian.busy:
            self._early.clear()
        if self.recorder:
            self.recorder.flush()
