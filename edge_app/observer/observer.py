"""The observer's main loop, which never blocks: read the log, send what is due, and tidy once a second."""

import logging
import math
import time
from collections.abc import Iterable
from functools import partial

from edge_app.nginx.request_log import LineKind, Request
from edge_app.node import Node
from edge_app.observer.alike import OF_SEGMENTS, gather
from edge_app.observer.asked_files import report_asked_files
from edge_app.observer.attribution import Attribution
from edge_app.observer.background import MainThread
from edge_app.observer.backoff import Backoffs
from edge_app.observer.crowd_store import CrowdStore
from edge_app.observer.dispatcher import Dispatcher
from edge_app.observer.entry_points import EntryPoints
from edge_app.observer.followed_share import followed_lines
from edge_app.observer.follower import Follower
from edge_app.observer.gauges import Gauges
from edge_app.observer.hints import Hints
from edge_app.observer.history import History
from edge_app.observer.live.monitor import LiveMonitor
from edge_app.observer.log_tail import LogTail
from edge_app.observer.manifests.backlog import ManifestBacklog
from edge_app.observer.manifests.startup_ranges import StartupRanges
from edge_app.observer.manifests.tracker import Listeners, ManifestTracker
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.manifests.video import Video
from edge_app.observer.node_metrics import NodeMetrics
from edge_app.observer.peers import Peers
from edge_app.observer.playlist_requests import PlaylistRequests
from edge_app.observer.pose_reports import PoseReports
from edge_app.observer.prefetch_outcomes import PrefetchOutcomes
from edge_app.observer.progressive.read_ahead import ReadAhead
from edge_app.observer.sender import Sender
from edge_app.observer.shared import SharedParts
from edge_app.observer.warming.warm import Warm
from edge_app.observer.warming.warms import Warms
from edge_app.settings.declared import Settings
from edge_app.settings.reloaded import update_in_place
from host_system.errors import ViewaheadError
from prediction.admission.ledger import Ledger
from prediction.following.cache_index import WASTED_AFTER_SECONDS
from prediction.following.engine import Engine, Policy
from prediction.following.video_state import VideoState
from tiled_dash.video import TiledVideo

log = logging.getLogger(__name__)

_BUSY_POLL_SECONDS, _IDLE_POLL_SECONDS = 0.004, 0.025
_PAUSE_FOR_WORK = 8  # times as long as the last lines took
_CACHE_INDEX_ENTRIES = 200_000  # for all active videos together; one stands for a segment with all its tiles
_TIDY_SECONDS, _HISTORY_SECONDS = 1.0, 120.0


def _policy(settings: Settings) -> Policy:
    cap = settings.origin_mbps * 125_000 if settings.origin_mbps else math.inf
    return Policy(settings.predictor, settings.horizon, settings.overfetch, cap, settings.max_viewers)


class Observer:
    """Of one site."""

    tracker_type = ManifestTracker

    def __init__(self, node: Node, main: MainThread, shared: SharedParts) -> None:
        self.node, self.started, settings = node, time.time(), node.settings
        self.engine = Engine(_policy(settings))
        self.main, self.metrics = main, NodeMetrics(partial(report_asked_files, node))
        self._tail = LogTail(node.observer_log, self.metrics.read_only)
        gate = self.engine.gate
        self._startup = StartupRanges(node, main, gate)
        listeners = Listeners(self._opened, self._updated, self._retry_early, self._startup.on_opened, self._distrusted)
        self.manifests = self.tracker_type(node, self.main, listeners)
        self._live = LiveMonitor(node, self.main, self.manifests, self.engine.replan)
        self.catalogue = self.manifests.catalogue
        self._backoffs = Backoffs(gate, self._name_of)
        self._prefetches = PrefetchOutcomes(self.engine, self._live, self._backoffs, self.catalogue.videos.get)
        self._attribution = Attribution(self.catalogue)
        self._peers = Peers(node, main, shared.samples, self.engine, self.catalogue) if shared.samples else None
        self._crowds = CrowdStore(self.manifests.store, self.manifests.writing, self._peers)
        self.dispatcher = Dispatcher(node, main, shared.chain, self.engine, self.metrics, self.catalogue.videos.get)
        self._sender = Sender(node, main, shared.chain, shared.warmer, self.engine)
        self._hints = Hints(settings, self.metrics.counts, gate, self._hinted)
        self._poses = PoseReports(settings, self.engine, self.metrics.counts)
        self._read_ahead = ReadAhead(node, main, gate, self._backoffs, self.manifests, self._activate)
        self.warms = Warms(node, main, gate, self.manifests.intake)
        self._follower = Follower(
            settings,
            self.engine,
            self.manifests,
            self._crowds,
            self._hints,
            self._live,
            self._backoffs,
            self._startup,
            self._poses,
        )
        self._playlists = PlaylistRequests(self.engine, self.manifests, self._live.playlists, self._follower.session_of)
        self.gauges = Gauges(node, shared.cache_size, self.engine, self.reason, self._read_ahead.viewers)
        self.history = History(node.history_file)
        self._backlog = ManifestBacklog(self.manifests.intake, self.catalogue, gate.window)
        self._entry_points = EntryPoints(node, main)
        self._next_read = self._last_line = self._last_kept = self._tidied = 0.0
        self._origin_bytes = 0.0
        self._history_saved = self.started
        self.manifests.restore()

    def reconfigure(self, newer: Node) -> None:
        """Most parts read `node.settings` as they work. These keep something made of them."""
        before = update_in_place(self.node.settings, newer.settings)
        self.engine.change_policy(_policy(newer.settings))
        self.manifests.reconfigure()
        self._follower.reconfigure(before)
        self._sender.configure(self.node)
        try:
            self.dispatcher.configure(self.node)
        except ViewaheadError as error:  # the file has gone since the supervisor checked it
            log.warning("the old model stays: %s", error)

    def step(self) -> float:
        """Does what is due. Gives the seconds until there may be more, unless the log grows first."""
        now = time.time()
        self.engine.gate.advance(now)
        if (clock := time.monotonic()) >= self._next_read or self._tail.behind:
            self._read_log()
            # The busier the observer, the more lines it reads at once. More of them are then alike.
            pause = _PAUSE_FOR_WORK * (time.monotonic() - clock)
            self._next_read = clock + min(max(_BUSY_POLL_SECONDS, pause), _IDLE_POLL_SECONDS)
        self._backlog.catch_up()
        self._live.step(now)
        self._read_ahead.step(now)
        self.engine.plan_from_poses(time.time())
        now = time.time()
        if not self._tail.behind:  # a plan made from old lines would come too late
            self.dispatcher.dispatch(now)
        self._sender.send(now)
        if self._peers:
            self._peers.broadcast(now)
        if abs(now - self._tidied) >= _TIDY_SECONDS:
            self._tidy(now)
        wait = min(self._poll_seconds(now), self.dispatcher.wait(now), self.engine.gate.next_due - now)
        return 0.0 if self._tail.behind else max(0.0, wait)

    def _poll_seconds(self, now: float) -> float:
        if now - self._last_kept < 2:
            return self._next_read - time.monotonic()
        return _IDLE_POLL_SECONDS if self._follower.active else self._tidied + _TIDY_SECONDS - now

    def has_news(self) -> bool:
        return self._tail.has_news()

    def _new_lines(self) -> str:
        return self._tail.read()

    def _read_log(self) -> None:
        lines, now = self._new_lines(), time.time()
        if not lines:
            return
        self._last_line = now
        self.metrics.read(lines)
        kept, _ = self._follower.flood_filter.within_limit(lines, now)
        if kept:
            self._last_kept = now
        kept = followed_lines(kept, self.engine.gate.window.share_of_viewers)
        if len(kept) < len(lines):
            self.metrics.note_shed(lines, kept)
        self._take_lines(kept.split("\n")[:-1], now)

    def _take_lines(self, lines: Iterable[str], now: float, *, again: bool = False) -> None:
        for alike in gather(lines, self.catalogue, partial(self._take_other, now, again)):
            self._follower.follow(alike, now, again=again)

    def _retry_early(self) -> None:
        self._take_lines(self._follower.take_early(now := time.time()), now, again=True)
        self._playlists.retry(now)

    def _take_other(self, now: float, again: bool, request: Request, line: str) -> None:
        """A line that is not of a request for a known segment."""
        kind = request.kind
        if kind == LineKind.FETCHED:
            self._read_ahead.on_fetched(request, now)
            self._attribution.take(request)
        elif kind == LineKind.WARMED:
            self._take_prefetch(request, now)
        elif kind in OF_SEGMENTS and request.note != "manifest":
            self._follower.take_unknown(request, line, now, again=again)
            if not again:
                self._read_ahead.on_served(request, now)
        elif kind == LineKind.REPLIED:
            self._follower.flood_filter.seen[request.client] += 1
            self._attribution.take(request)
            self._playlists.take(request, now)
        elif kind == LineKind.MANIFEST:
            self._backlog.take(request)
        elif kind == LineKind.REPORTED:
            self._poses.take(request, now, is_copy=again)
            if not again:
                self.metrics.note_latency_report(request.target)
        else:
            self._attribution.take(request)
            if request.status in (200, 206):
                self.manifests.intake.on_bypassed(request.target, request.client)

    def _take_prefetch(self, request: Request, now: float) -> None:
        if (sent := self._sender.take(request)) is None:
            return
        is_stored = self._prefetches.take(*sent, request, now)
        self._read_ahead.on_prefetch(sent[0], now, is_stored=is_stored)
        self.warms.on_prefetch(sent[0], request, now, is_stored=is_stored)
        if is_stored and request.status == 206:
            self._startup.on_stored((request.target, request.closed_range))

    def _distrusted(self) -> None:
        self._hints.objects.ledger.cache.distrust()
        self._startup.distrust()

    def _activate(self, video: Video) -> None:
        self._follower.active.add(video)

    def _hinted(self, target: str) -> None:
        """An object that belongs to no video is about to be prefetched."""

    def _name_of(self, ledger: Ledger) -> str | None:
        return next((video.main.name for video in self.catalogue if video.ledger is ledger), None)

    def _opened(self, video: Video, version: ManifestVersion, query: str | None) -> None:
        self._follower.active.add(video)
        if video.state and not version.obstacle:
            self._crowds.recall(
                video, partial(self.engine.on_manifest_request, video.state, time.time(), query, version.video)
            )

    def _updated(self, video: VideoState, old: TiledVideo, new: TiledVideo) -> None:
        self.engine.on_manifest_update(video, old, new, time.time())

    def reason(self, video: Video, now: float) -> str | None:
        """Why the video is not being prefetched."""
        backoff = self._backoffs.reason(video.ledger, now) if video.ledger else None
        return video.main.obstacle or self._prefetches.rate_limit.reason(now) or backoff or video.refresh_problem

    def what_holds_back(self, warm: Warm, now: float) -> str | None:
        paused = self._prefetches.rate_limit.reason(now) or self._backoffs.reason(warm.ledger, now)
        return paused or self.engine.gate.cause

    def read_figures(self, now: float) -> dict[str, float]:
        """Brings the metrics up to date, and gives the gauges."""
        for video in self._follower.active:
            self.metrics.collect(video, now)
        self.metrics.counts.prefetches_shed = self.engine.gate.shed
        self.metrics.counts.videos_dropped = self.manifests.videos_dropped
        self._hints.update_counts()
        return self.gauges.read(len(self.catalogue.videos), self._follower.active, self.metrics.totals(), now)

    def _tidy(self, now: float) -> None:
        self._measure_origin_rate(max(_TIDY_SECONDS, now - self._tidied))
        self._tidied, active = now, self._follower.active
        self.engine.forget_idle(now)
        for part in (self.manifests, self._sender, self._startup, self._follower, self._read_ahead):
            part.tidy(now)
        self.warms.tidy(now)
        self._entry_points.tidy(now)
        idle = {video for video in active if now - video.heard > WASTED_AFTER_SECONDS + 2}
        for video in active:
            if ledger := video.ledger:
                room = 512 if video in idle else _CACHE_INDEX_ENTRIES // len(active)
                ledger.give_up_on_unused(now, room)
        self._attribution.retry(now)
        gauges = self.read_figures(now)
        changed = active | self._attribution.take_touched()
        self.history.add(self.metrics.totals(), gauges, changed, self.gauges.viewers(now), now)
        active -= idle
        for video in idle:
            self._crowds.unload(video)
        for video in active:
            self.manifests.refresh_side_files(video, now)
            self._crowds.save(video, now)
        has_news = self._last_line > self._history_saved
        if has_news and now - self._history_saved > _HISTORY_SECONDS:
            self._save_history(now)

    def _measure_origin_rate(self, seconds: float) -> None:
        before, self._origin_bytes = self._origin_bytes, self.metrics.totals().get("origin_received_bytes", 0)
        self.engine.gate.window.origin_rate = (self._origin_bytes - before) / seconds

    def _save_history(self, now: float) -> None:
        self._history_saved = now
        self.history.forget(self.catalogue.videos)
        self.manifests.writing.run(self.history.saving())

    def close(self) -> None:
        self._tidy(now := time.time())
        for video in self._follower.active:
            self._crowds.unload(video)
        self._save_history(now)
        self.manifests.writing.finish()
