"""What each request for a segment means for its viewer and its video."""

from collections import deque
from collections.abc import Callable, Hashable, Sequence

from edge_app.nginx.request_log import LineKind, Request
from edge_app.observer.crowd_store import CrowdStore
from edge_app.observer.flood_filter import FloodFilter
from edge_app.observer.hints import Hints
from edge_app.observer.live.monitor import LiveMonitor
from edge_app.observer.manifests.catalogue import CatalogueMatch
from edge_app.observer.manifests.tracker import ManifestTracker
from edge_app.observer.manifests.video import Video
from edge_app.observer.pose_reports import PoseReports
from edge_app.observer.prefetch_outcomes import PrefetchOutcomes
from edge_app.observer.recorder import Recorder
from edge_app.settings.declared import Settings
from prediction.following.engine import FORGOTTEN_AFTER_SECONDS, Engine
from prediction.following.session import ViewerSession
from prediction.following.shared_address import SharedAddress
from tiled_dash.cmcd import ClientData, read_cmcd, split_cmcd
from tiled_dash.url_map import LocatedSegment
from tiled_dash.video import INITIALIZATION

_SERVED_WELL = (200, 206, 304)


class Follower:
    def __init__(
        self,
        settings: Settings,
        engine: Engine,
        manifests: ManifestTracker,
        crowds: CrowdStore,
        hints: Hints,
        live: LiveMonitor,
        prefetches: PrefetchOutcomes,
        prefetch_next: Callable[[LocatedSegment], None],
        poses: PoseReports,
    ) -> None:
        self._settings, self._engine, self._manifests, self._crowds = settings, engine, manifests, crowds
        self._hints, self._live, self._prefetches = hints, live, prefetches
        self._prefetch_next, self._poses = prefetch_next, poses
        self.active: set[Video] = set()
        self.flood_filter = FloodFilter()
        self.recorder = Recorder(settings.record, manifests.writing) if settings.record else None
        poses.on_taken = lambda session, report: self.recorder.note_pose(session, report) if self.recorder else None
        self._addresses: dict[tuple[str, str], SharedAddress] = {}
        self._mirrored = settings.observe == "mirror"
        # A player's first requests can be served before its manifest has been read.
        self._early: deque[Request] = deque(maxlen=8192)

    def reconfigure(self, before: Settings) -> None:
        settings = self._settings
        self._mirrored = settings.observe == "mirror"
        self._hints.configure(settings)
        if settings.record != before.record:
            if self.recorder:
                self.recorder.flush()
            self.recorder = Recorder(settings.record, self._manifests.writing) if settings.record else None

    def follow(self, request: Request, now: float, *, again: bool = False) -> None:
        target, cmcd = split_cmcd(request.target) if "CMCD=" in request.target else (request.target, request.cmcd)
        client_data = read_cmcd(cmcd) if cmcd else None
        if request.kind != LineKind.WARMED:
            self.flood_filter.seen[(client_data and client_data.session_id) or request.client] += 1
        found = self._manifests.catalogue.locate(target, request.byte_range, request.client)
        hinted: Sequence[LocatedSegment] = ()
        if not again and (self._hints.recent or request.hint_headers or (client_data and client_data.next_objects)):
            hinted = self._take_hints(request, target, client_data, found, now)
        if found is None:
            if self._manifests.busy:
                self._early.append(request)
            elif request.whole and request.status < 300 and (outdated := self._manifests.catalogue.outdated_by(target)):
                self._live.on_request(*outdated, target.partition("?")[2] or None, request.client, now)
            return
        video = found.video
        video.heard = now
        if video not in self.active:
            self.active.add(video)
            self._crowds.recall(video)
        if request.kind == LineKind.WARMED:
            self._prefetches.take(found, request, now)
            return
        video.metrics.note(request, request.sent)
        if request.status in _SERVED_WELL:
            session = self._follow_viewer(found, request, target, client_data, now)
            if hinted and session:
                self._engine.on_hints(session, hinted, now)

    def _take_hints(
        self, request: Request, target: str, client_data: ClientData | None, found: CatalogueMatch | None, now: float
    ) -> Sequence[LocatedSegment]:
        """Gives those that name segments of this video."""
        if request.kind == LineKind.WARMED:
            self._hints.on_prefetch(request, now)
            if found is None:
                self._prefetches.heed_rate_limit(request, now)
        elif request.kind == LineKind.SERVED and request.status in _SERVED_WELL:
            self._hints.on_request(request, target)
            return self._hints.take(request, target, client_data, found.lineage.version.urls if found else None, now)
        return ()

    def retry_early(self, now: float) -> None:
        waiting = [request for request in self._early if now - request.ended < 3]
        self._early.clear()
        for request in waiting:
            self.follow(request, now, again=True)

    def _follow_viewer(
        self, found: CatalogueMatch, request: Request, target: str, client_data: ClientData | None, now: float
    ) -> ViewerSession | None:
        (video, lineage, located), engine = found, self._engine
        state, tiled = video.state, lineage.version.video
        assert state
        assert tiled
        video.watched, lineage.heard = True, now
        began = request.ended - request.seconds
        tells_view = not self._mirrored or request.kind != LineKind.SERVED
        who = (client_data and client_data.session_id) or self._member(video, located, request, tells_view)
        if tells_view:
            session = engine.on_request(state, who, located, began, now, tiled)
        else:
            session = engine.sessions.get((state.name, who))
        if session and tells_view:
            session.agent = session.agent or request.client.partition(" ")[2][:200]
            if client_data:
                engine.on_cmcd(session, located, client_data, began)
                if client_data.session_id:
                    self._poses.note_sender(client_data.session_id, request.client, session)
        if session and request.fetched and video.backoff:
            video.backoff.viewer_fetched(session, request.note, now)
        if not request.whole:
            return session
        engine.on_reply(state, who, located, hit=request.hit, size=request.sent, fetched=request.fetched, now=now)
        if session and (following := engine.next_segment(session, located, request.ended, now)):
            self._prefetch_next(following)
        if located.segment_index != INITIALIZATION:
            if session:
                video.metrics.note_segment(session, located, request)
            video.samples.append((target, request.closed_range))
            if tiled.manifest.live:
                state.availability.note_served(tiled, located.track, located.segment_index, request.ended)
                self._live.on_request(video, lineage, located.query, request.client, now)
        if self.recorder and session and lineage.version is video.main:
            self.recorder.note(video, session.serial, began, located, request.sent)
        return session

    def _member(self, video: Video, located: LocatedSegment, request: Request, new: bool) -> Hashable:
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

    def tidy(self, now: float) -> None:
        self._addresses = {
            key: each for key, each in self._addresses.items() if now - each.heard < FORGOTTEN_AFTER_SECONDS
        }
        self._hints.tidy(now)
        self._poses.tidy(now)
        if not self._manifests.busy:
            self._early.clear()
        if self.recorder:
            self.recorder.flush()
