"""The observer's main loop, which never blocks: read the log, send what is due, and tidy once a second."""

import logging
import math
import time
from functools import partial

from edge_app.nginx.request_log import COPY_MARK, LineKind, Request, parse_line
from edge_app.node import Node
from edge_app.observer.attribution import Attribution
from edge_app.observer.background import MainThread
from edge_app.observer.backoff import Backoffs
from edge_app.observer.chain_client import ChainClient
from edge_app.observer.crowd_store import CrowdStore
from edge_app.observer.dispatcher import Dispatcher
from edge_app.observer.followed_share import FollowedShare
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
from edge_app.observer.pose_reports import PoseReports
from edge_app.observer.prefetch_outcomes import PrefetchOutcomes
from edge_app.observer.sender import Sender
from edge_app.observer.shards.histories import take_over_histories
from edge_app.observer.shards.limits import SharedLimits
from edge_app.settings.declared import Settings
from edge_app.settings.reloaded import ReloadedSettings, update_in_place
from host_system.errors import ViewaheadError
from prediction.following.cache_index import WASTED_AFTER_SECONDS
from prediction.following.engine import Engine, Policy
from prediction.following.video_state import VideoState
from tiled_dash.cmcd import split_cmcd
from tiled_dash.video import TiledVideo

log = logging.getLogger(__name__)

_BUSY_POLL_SECONDS, _IDLE_POLL_SECONDS = 0.004, 0.025
_CACHE_INDEX_ENTRIES = 200_000  # for all active videos together; one stands for a segment with all its tiles
_HISTORY_SECONDS = 120.0
_ALWAYS_FOLLOWED = (LineKind.BUNDLED, LineKind.MIRRORED)


def _policy(settings: Settings) -> Policy:
    cap = settings.origin_mbps * 125_000 if settings.origin_mbps else math.inf
    return Policy(settings.predictor, settings.horizon, settings.overfetch, cap, settings.max_viewers)


class Observer:
    def __init__(self, node: Node, main: MainThread) -> None:
        self.node, self.started, settings = node, time.time(), node.settings
        self.engine = Engine(_policy(settings))
        self._reloaded = ReloadedSettings(node)
        self.main, self.metrics = main, NodeMetrics()
        self._tail = LogTail(node.observer_log, self.metrics.read_only)
        gate = self.engine.gate
        self._startup = StartupRanges(node, main, gate)
        listeners = Listeners(
            self._opened, self._updated, lambda: self._follower.retry_early(time.time()), self._startup.on_opened
        )
        self.manifests = ManifestTracker(node, self.main, listeners)
        self._live = LiveMonitor(node, self.main, self.manifests, self.engine.replan)
        self.catalogue = self.manifests.catalogue
        self._backoffs = Backoffs(gate, self._name_of)
        self._prefetches = PrefetchOutcomes(self.engine, self._live, self._backoffs, self.catalogue.videos.get)
        self._attribution = Attribution(self.catalogue)
        self._peers = Peers(node, self.main, self.engine, self.catalogue) if "redis" not in settings.roles else None
        self._crowds = CrowdStore(self.manifests.store, self.manifests.writing, self._peers)
        chain = ChainClient(node.redis_url, main)
        self.dispatcher = Dispatcher(node, main, chain, self.engine, self.metrics, self.catalogue.videos.get)
        self._sender = Sender(node, chain, self.engine)
        self._hints = Hints(settings, self.metrics.counts, gate, self._hinted)
        self._poses = PoseReports(settings, self.engine, self.metrics.counts)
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
        self.gauges = Gauges(node, self.main, self.engine, self.reason)
        self.history = History(node.history_file)
        take_over_histories(node, self.history)
        self._limits = None
        if node.shard_count > 1:
            self._limits = SharedLimits(node, self.engine, self.manifests, self.started)
        self._followed = FollowedShare()
        self._backlog = ManifestBacklog(self.manifests.intake, self.catalogue, gate)
        self._last_line = self._last_kept = self._tidied = 0.0
        self._history_saved = self.started
        self.manifests.restore()

    def follow_reloads(self) -> None:
        """Most parts read `node.settings` as they work. These keep something made of them."""
        if newer := self._reloaded.take_own_site():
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
        """Does what is due. Gives the seconds until there may be more."""
        now = time.time()
        self.engine.gate.advance(now)
        self._followed.advance(time.monotonic(), is_behind=self._tail.behind or self.engine.gate.is_node_overloaded)
        self._read_log()
        if self._limits:
            self._limits.exchange(now)
        self._backlog.catch_up()
        self._live.step(now)
        self.engine.plan_from_poses(time.time())
        self.dispatcher.dispatch(now := time.time())
        self._sender.send(now)
        if self._peers:
            self._peers.broadcast(now)
        if abs(now - self._tidied) > 1:
            self._tidy(now)
        poll = _BUSY_POLL_SECONDS if now - self._last_kept < 2 else _IDLE_POLL_SECONDS
        wait = min(poll, self.dispatcher.wait(now), self.engine.gate.next_due - now)
        return 0.0 if self._tail.behind else max(0.0, wait)

    def _read_log(self) -> None:
        lines, now = self._tail.read(), time.time()
        if self._limits:
            lines = self._take_copies(lines, now)
        if not lines:
            return
        self._last_line = now
        self.metrics.read(lines)
        kept, _ = self._follower.flood_filter.within_limit(lines, now)
        if kept:
            self._last_kept = now
        kept = self._followed.of(kept)
        if len(kept) < len(lines):
            self.metrics.note_shed(lines, kept)
        for line in kept.split("\n")[:-1]:
            if request := parse_line(line):
                self._take(request, now)

    def _take_copies(self, lines: str, now: float) -> str:
        """Gives the lines that are this shard's to count."""
        if f"\n{COPY_MARK}" not in f"\n{lines}":
            return lines
        own = []
        for line in lines[:-1].split("\n"):
            if not line.startswith(COPY_MARK):
                own.append(f"{line}\n")
            elif request := parse_line(line.removeprefix(COPY_MARK)):
                self._take(request, now, again=True)
        return "".join(own)

    def _take(self, request: Request, now: float, *, again: bool = False) -> None:
        kind = request.kind
        if (kind == LineKind.SERVED and request.note != "manifest") or kind in _ALWAYS_FOLLOWED:
            self._follower.follow(request, now, again=again)
        elif kind == LineKind.WARMED:
            self._take_prefetch(request, now)
        elif kind == LineKind.FETCHED:
            self._attribution.take(request)
        elif kind == LineKind.REPLIED:
            self._follower.flood_filter.seen[request.client] += 1
            self._attribution.take(request)
        elif kind == LineKind.MANIFEST:
            self._backlog.take(request)
        elif kind == LineKind.HANDED_OVER:
            self.manifests.restore_one(request.note)
        elif kind == LineKind.REPORTED:
            self._poses.take(request, now, is_copy=again)
            if not again:
                self.metrics.note_latency_report(request.target)
        else:
            self._attribution.take(request)
            if request.status in (200, 206):
                self.manifests.intake.on_bypassed(split_cmcd(request.target)[0], request.client)

    def _take_prefetch(self, request: Request, now: float) -> None:
        if (
            (sent := self._sender.take(request))
            and self._prefetches.take(*sent, request, now)
            and request.status == 206
        ):
            self._startup.on_stored((request.target, request.closed_range))

    def _hinted(self, target: str) -> None:
        if self.manifests.placement:
            self.manifests.placement.on_hint(target)

    def _name_of(self, state: VideoState) -> str:
        return video.main.name if (video := self.catalogue.videos.get(state.name)) else state.name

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
        backoff = video.state and self._backoffs.reason(video.state, now)
        return video.main.obstacle or self._prefetches.rate_limit.reason(now) or backoff or video.refresh_problem

    def read_figures(self, now: float) -> dict[str, float]:
        """Brings the metrics up to date, and gives the gauges."""
        for video in self._follower.active:
            self.metrics.collect(video, now)
        self.metrics.counts.prefetches_shed = self.engine.gate.shed
        self._hints.update_counts()
        return self.gauges.read(len(self.catalogue.videos), self._follower.active, self.metrics.totals(), now)

    def _tidy(self, now: float) -> None:
        self._tidied, active = now, self._follower.active
        self.engine.forget_idle(now)
        for part in (self.manifests, self.dispatcher, self._sender, self._startup, self._follower):
            part.tidy(now)
        if self.manifests.placement:
            self.manifests.placement.tidy(now)
        idle = {video for video in active if now - video.heard > WASTED_AFTER_SECONDS + 2}
        for video in active:
            if state := video.state:
                room = 512 if video in idle else _CACHE_INDEX_ENTRIES // len(active)
                state.give_up_on_unused(now, room)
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
