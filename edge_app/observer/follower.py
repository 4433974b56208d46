"""What each request for a segment means for its viewer and its video."""

from collections import deque
from collections.abc import Hashable, Sequence

from edge_app.nginx.request_log import LineKind, Request
from edge_app.observer.backoff import Backoffs
from edge_app.observer.crowd_store import CrowdStore
from edge_app.observer.flood_filter import FloodFilter
from edge_app.observer.hints import Hints
from edge_app.observer.live.monitor import LiveMonitor
from edge_app.observer.manifests.catalogue import CatalogueMatch
from edge_app.observer.manifests.startup_ranges import StartupRanges
from edge_app.observer.manifests.tracker import ManifestTracker
from edge_app.observer.manifests.video import Video
from edge_app.observer.pose_reports import PoseReports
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
        backoffs: Backoffs,
        startup: StartupRanges,
        poses: PoseReports,
    ) -> None:
        self._settings, self._engine, self._manifests, self._crowds = settings, engine, manifests, crowds
        self._hints, self._live, self._backoffs = hints, live, backoffs
        self._startup, self._poses = startup, poses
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
        if settings.record != before.record:
            if self.recorder:
                self.recorder.flush()
            self.recorder = Recorder(settings.record, self._manifests.writing) if settings.record else None

    def follow(self, request: Request, now: float, *, again: bool = False) -> None:
        target, cmcd = split_cmcd(request.target) if "CMCD=" in request.target else (request.target, request.cmcd)
        client_data = read_cmcd(cmcd) if cmcd else None
        if not again:
            self.flood_filter.seen[(client_data and client_data.session_id) or request.client] += 1
        found = self._manifests.catalogue.locate(target, request.byte_range, request.client)
        hinted: Sequence[LocatedSegment] = ()
        if not again and request.kind != LineKind.MIRRORED:
            hinted = self._note_served(request, target, client_data, found, now)
        if found is None:
            if request.status in _SERVED_WELL:
                self._manifests.on_unknown(target, request.client, now)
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
        video.metrics.note(request, request.sent)
        if request.status in _SERVED_WELL:
            session = self._follow_viewer(found, request, target, client_data, now)
            if hinted and session:
                self._engine.on_hints(session, hinted, now)

    def _note_served(
        self, request: Request, target: str, client_data: ClientData | None, found: CatalogueMatch | None, now: float
    ) -> Sequence[LocatedSegment]:
        """What any reply means, whatever its video. Gives the hints that name segments of that video."""
        if request.fetched:
            self._engine.gate.on_other_traffic(request.fetched)
        if request.kind != LineKind.SERVED or request.status not in _SERVED_WELL:
            return ()
        if request.status == 206:
            self._startup.objects.on_served(request, target)
        if self._hints.objects.ledger.cache or request.hint_headers or (client_data and client_data.next_objects):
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
        if session and request.fetched:
            self._backoffs.viewer_fetched(session, request.note, now)
        if not request.whole:
            return session
        hit, size, fetched, seconds = request.hit, request.sent, request.fetched, request.seconds
        engine.on_reply(state, session, located, hit=hit, size=size, fetched=fetched, seconds=seconds, now=now)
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
        self._hints.objects.tidy(now)
        self._poses.tidy(now)
        if not self._manifests.busy:
            self._early.clear()
        if self.recorder:
            self.recorder.flush()
