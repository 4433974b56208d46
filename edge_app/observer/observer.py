"""The observer's main loop, which never blocks: read the log, send what is due, and tidy once a second."""

import math
import time
from functools import partial

from edge_app.node import Node
from edge_app.observer.background import MainThread
from edge_app.observer.dispatcher import Dispatcher
from edge_app.observer.follower import Follower
from edge_app.observer.gauges import Gauges
from edge_app.observer.hints import Hints
from edge_app.observer.history import History
from edge_app.observer.librarian import Librarian
from edge_app.observer.log_tail import LogTail
from edge_app.observer.memory import Memory
from edge_app.observer.meter import Meter
from edge_app.observer.peers import Peers
from edge_app.observer.video import Video
from edge_app.request_log import Kind, Request, parse_line
from prediction.following.cache_index import WASTED_AFTER_SECONDS
from prediction.following.engine import Engine, Policy
from tiled_dash.cmcd import split_cmcd

_BUSY_POLL_SECONDS, _IDLE_POLL_SECONDS = 0.004, 0.025
_CACHE_INDEX_ENTRIES = 200_000  # for all active videos together; one stands for a segment with all its tiles
_HISTORY_SECONDS = 120.0


class Observer:
    def __init__(self, node: Node) -> None:
        self.node, self.started, settings = node, time.time(), node.settings
        cap = settings.origin_mbps * 125_000 if settings.origin_mbps else math.inf
        self.engine = Engine(
            Policy(settings.predictor, settings.horizon, settings.overfetch, cap, settings.max_viewers)
        )
        self.main, self.meter, self._tail = MainThread(), Meter(), LogTail(node.request_log)
        self.librarian = Librarian(node, self.main, self._opened, lambda: self._follower.retry_early(time.time()))
        self.catalogue = self.librarian.catalogue
        self._peers = Peers(node, self.main, self.engine, self.catalogue) if "redis" not in settings.roles else None
        self._memory = Memory(self.librarian.store, self.librarian.writing, self._peers)
        self.dispatcher = Dispatcher(node, self.main, self.engine, self.meter, self.catalogue.videos.get)
        hints = Hints(settings, self.meter.counts, self.engine.budget, self.dispatcher.prefetch)
        self._follower = Follower(settings, self.engine, self.librarian, self._memory, hints)
        self.gauges, self.history = Gauges(node, self.main, self.engine), History(settings.folder / "history.json")
        self._last_line = self._tidied = 0.0
        self._history_saved = self.started
        self.librarian.restore()

    def step(self) -> None:
        lines, now = self._tail.read(), time.time()
        if lines:
            lines, dropped = self._follower.gate.sift(lines, now)
            self.meter.counts.requests_shed += dropped + self._tail.shed
            self._tail.shed = 0
        if lines:
            self._last_line = now
            for line in lines[:-1].split("\n"):
                if request := parse_line(line):
                    self._take(request, now)
        self.dispatcher.dispatch(now := time.time())
        if self._peers:
            self._peers.tell(now)
        if abs(now - self._tidied) > 1:
            self._tidy(now)
        poll = _BUSY_POLL_SECONDS if now - self._last_line < 2 else _IDLE_POLL_SECONDS
        self.main.run_calls(0 if self._tail.behind else max(0.0, min(poll, self.dispatcher.next_due - now)))

    def _take(self, request: Request, now: float) -> None:
        kind = request.kind
        if (kind == Kind.SERVED and request.note != "manifest") or kind == Kind.BUNDLED:
            self.meter.served(request)
            self._follower.follow(request, now)
        elif kind in (Kind.WARMED, Kind.MIRRORED):
            self.meter.counts.fetched_bytes += request.fetched
            self._follower.follow(request, now)
        elif kind == Kind.MANIFEST:
            self.librarian.relayed(request.target, request.note)
        elif kind == Kind.REPORTED:
            self.meter.reported(request.target)
        elif request.status in (200, 206):
            self.librarian.passed_by(split_cmcd(request.target)[0])

    def _opened(self, video: Video, query: str | None) -> None:
        self._follower.active.add(video)
        if video.state and not video.edition.obstacle:
            self._memory.recall(video, partial(self.engine.opened, video.state, time.time(), query))

    def read_figures(self, now: float) -> dict[str, float]:
        """Brings the meter up to date, and gives the gauges."""
        for video in self._follower.active:
            self.meter.collect(video)
        return self.gauges.read(len(self.catalogue.videos), self._follower.active, now)

    def _tidy(self, now: float) -> None:
        self._tidied, active = now, self._follower.active
        self.engine.forget_idle(now)
        for part in (self.librarian, self.dispatcher, self._follower):
            part.tidy(now)
        idle = {video for video in active if now - video.heard > WASTED_AFTER_SECONDS + 2}
        for video in active:
            if state := video.state:
                room = 512 if video in idle else _CACHE_INDEX_ENTRIES // len(active)
                state.counters.prefetches_wasted += state.cache.give_up(now, room)
        self.history.add(self.meter, self.read_figures(now), now)
        active -= idle
        for video in idle:
            self._memory.put_away(video)
        for video in active:
            self.librarian.refresh_side_files(video, now)
            self._memory.save(video, now)
        if self._last_line > self._history_saved < now - _HISTORY_SECONDS:
            self._save_history(now)

    def _save_history(self, now: float) -> None:
        self._history_saved = now
        self.librarian.writing.run(partial(self.history.save, self.history.snapshot()))

    def close(self) -> None:
        self._tidy(now := time.time())
        for video in self._follower.active:
            self._memory.put_away(video)
        self._save_history(now)
        self.librarian.writing.finish()
