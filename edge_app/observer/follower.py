"""What requests for segments mean for their viewer and their video."""

from collections import deque
from collections.abc import Hashable, Iterable, Iterator

from edge_app.nginx.request_log import LineKind, Request
from edge_app.observer.alike import Alike
from edge_app.observer.backoff import REDIRECTS, Backoffs
from edge_app.observer.crowd_store import CrowdStore
from edge_app.observer.flood_filter import FloodFilter
from edge_app.observer.hints import Hints
from edge_app.observer.live.monitor import LiveMonitor
from edge_app.observer.manifests.startup_ranges import StartupRanges
from edge_app.observer.manifests.tracker import ManifestTracker
from edge_app.observer.manifests.video import Video
from edge_app.observer.pose_reports import PoseReports
from edge_app.observer.recorder import Recorder
from edge_app.observer.unrecognised_segments import UnrecognisedSegments
from edge_app.settings.declared import Settings
from prediction.following.burst import Burst
from prediction.following.engine import FORGOTTEN_AFTER_SECONDS, Engine
from prediction.following.session import ViewerSession
from prediction.following.shared_address import SharedAddress
from tiled_dash.cmcd import ClientData, read_cmcd
from tiled_dash.url_map import LocatedSegment, UrlMap
from tiled_dash.video import INITIALIZATION

_SERVED_WELL = (200, 206, 304)
_EARLY_SECONDS = 3.0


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
        self._unrecognised = UnrecognisedSegments(settings, engine.gate)
        self.active: set[Video] = set()
        self.flood_filter = FloodFilter()
        self.recorder = Recorder(settings.record, manifests.writing) if settings.record else None
        poses.on_taken = lambda session, report: self.recorder.note_pose(session, report) if self.recorder else None
        self._addresses: dict[tuple[str, str], SharedAddress] = {}
        # A player's first requests can be served before its manifest has been read.
        self._early: deque[tuple[float, str]] = deque(maxlen=8192)

    def reconfigure(self, before: Settings) -> None:
        settings = self._settings
        if settings.record != before.record:
            if self.recorder:
                self.recorder.flush()
            self.recorder = Recorder(settings.record, self._manifests.writing) if settings.record else None

    def follow(self, alike: Alike, now: float, *, again: bool) -> None:
        """Requests that come `again` have been counted, and their hints taken."""
        video, first, burst = alike.found.video, alike.first, alike.burst()
        told, hinted = read_cmcd(first.cmcd), list[LocatedSegment]()
        if not again:
            self._note_traffic(first, told, len(alike.rows), burst.fetched)
            hinted = self._take_objects(first, alike.requests(), told, alike.found.lineage.version.urls, now)
        video.heard = now
        if video not in self.active:
            self.active.add(video)
            self._crowds.recall(video)
        video.metrics.note(first, burst.seconds, sum(burst.sizes))
        if first.status not in _SERVED_WELL:
            if first.status in REDIRECTS and video.state:
                self._backoffs.redirected(video.state, now)
            return
        self._unrecognised.take(alike, now)
        for who, own in [(told.session_id, burst)] if told.session_id else self._by_member(alike, burst):
            session = self._follow_viewer(who, alike, own, told, now)
        if hinted and session:
            self._engine.on_hints(session, hinted, now)

    def take_unknown(self, request: Request, line: str, now: float, *, again: bool) -> None:
        """A request for something that no known manifest names."""
        if not again:
            self._note_traffic(request, told := read_cmcd(request.cmcd), 1, request.fetched)
            self._take_objects(request, [request], told, None, now)
        if request.status in _SERVED_WELL:
            self._manifests.on_unknown(request.target, request.client)
        if self._manifests.busy:
            self._early.append((request.ended, line))
        elif request.whole and request.status < 300 and (old := self._manifests.catalogue.outdated_by(request.target)):
            self._live.on_request(*old, request.target.partition("?")[2] or None, request.client, now)

    def session_of(self, video: Video, request: Request) -> ViewerSession | None:
        """Whose request this is, if it is not for a segment."""
        if named := read_cmcd(request.cmcd).session_id:
            return self._engine.sessions.get((video.id, named))
        address = self._addresses.get((video.id, request.client))
        return self._engine.sessions.get((video.id, (request.client, address.on(request.connection) if address else 0)))

    def take_early(self, now: float) -> list[str]:
        """The lines that came while a manifest was being read, and may be of its video."""
        waiting = [line for ended, line in self._early if now - ended < _EARLY_SECONDS]
        self._early.clear()
        return waiting

    def _note_traffic(self, first: Request, told: ClientData, count: int, fetched: int) -> None:
        self.flood_filter.seen[told.session_id or first.client] += count
        if fetched:
            self._engine.gate.on_other_traffic(fetched)

    def _take_objects(
        self, first: Request, requests: Iterable[Request], told: ClientData, urls: UrlMap | None, now: float
    ) -> list[LocatedSegment]:
        """Tells the sources of loose objects of replies that are alike. Gives the hints that are segments in `urls`."""
        hinted: list[LocatedSegment] = []
        has_hints = bool(self._hints.objects.ledger.cache or first.hint_headers or told.next_objects)
        if first.kind == LineKind.SERVED and first.status in _SERVED_WELL and (has_hints or first.status == 206):
            for request in requests:
                if request.status == 206:
                    self._startup.objects.on_served(request, request.target)
                if has_hints:
                    hinted += self._hints.take(request, request.target, told, urls, now)
        return hinted

    def _tells_view(self, request: Request) -> bool:
        return self._settings.observe != "mirror" or request.kind != LineKind.SERVED

    def _follow_viewer(
        self, who: Hashable, alike: Alike, burst: Burst, told: ClientData, now: float
    ) -> ViewerSession | None:
        (video, lineage, _), engine = alike.found, self._engine
        state, tiled, first = video.state, lineage.version.video, alike.first
        assert state
        assert tiled
        video.watched, lineage.heard = True, now
        if not self._tells_view(first):
            session = engine.sessions.get((state.name, who))
        elif session := engine.on_requests(state, who, burst, now, tiled):
            session.agent = session.agent or first.client.partition(" ")[2][:200]
            engine.on_cmcd(session, burst, told)
            if told.session_id:
                self._poses.note_sender(told.session_id, first.client, session)
        if session and first.fetched:
            self._backoffs.viewer_fetched(session, first.note, now)
        if not first.whole:
            return session
        engine.on_replies(state, session, burst, now)
        if burst.segment_index != INITIALIZATION:
            if session:
                video.metrics.note_segment(session, burst)
            video.samples.append((first.target, first.closed_range))
            if tiled.manifest.live:
                state.availability.note_served(tiled, burst.tracks[0], burst.segment_index, first.ended)
                self._live.on_request(video, lineage, burst.query, first.client, now)
        if self.recorder and session and lineage.version is video.main:
            for track, began, size in zip(burst.tracks, burst.began, burst.sizes, strict=True):
                self.recorder.note(video, session.serial, began, burst.located(track), size)
        return session

    def _by_member(self, alike: Alike, burst: Burst) -> Iterator[tuple[Hashable, Burst]]:
        """Divides the requests among the viewers at their address. Each part is to be followed before the next."""
        video, client = alike.found.video, alike.first.client
        if (address := self._addresses.get((video.id, client))) is None:
            address = SharedAddress()
            if len(self._addresses) < self._settings.max_viewers:
                self._addresses[video.id, client] = address

        def session_of(number: int) -> ViewerSession | None:
            return self._engine.sessions.get((video.id, (client, number)))

        connections = alike.connections
        while True:
            if self._tells_view(alike.first):
                number = address.member(connections[0], burst.located(burst.tracks[0]), burst.began[0], session_of)
            else:
                number = address.on(connections[0])
            if (count := address.also_asked(number, session_of(number), burst, connections)) == len(connections):
                yield (client, number), burst
                return
            own, burst = burst.split(count)
            connections = connections[count:]
            yield (client, number), own

    def tidy(self, now: float) -> None:
        self._addresses = {
            key: each for key, each in self._addresses.items() if now - each.heard < FORGOTTEN_AFTER_SECONDS
        }
        self._hints.objects.tidy(now)
        self._unrecognised.objects.tidy(now)
        self._poses.tidy(now)
        if not self._manifests.busy:
            self._early.clear()
        if self.recorder:
            self.recorder.flush()
