"""From each line of the request log to what it means for a viewer, a video and the counts."""

import math
import time
from collections import deque

from edge_app.node import Node
from edge_app.observer.background import MainThread
from edge_app.observer.dispatcher import Dispatcher
from edge_app.observer.librarian import Librarian
from edge_app.observer.log_tail import LogTail
from edge_app.observer.meter import Meter
from edge_app.observer.video import Video
from edge_app.request_log import Kind, Request, parse_line
from prediction.engine import Engine, Policy
from prediction.ledger import WASTED_AFTER_SECONDS
from tiled_dash.cmcd import read_cmcd, split_cmcd
from tiled_dash.url_map import Located

_BUSY_POLL_SECONDS, _IDLE_POLL_SECONDS = 0.004, 0.025
_LEDGER_ENTRIES = 200_000  # for all active videos together; one stands for a segment with all its tiles


class Observer:
    def __init__(self, node: Node) -> None:
        settings = self.settings = node.settings
        cap = settings.origin_mbps * 125_000 if settings.origin_mbps else math.inf
        self.engine = Engine(
            Policy(settings.predictor, settings.horizon, settings.overfetch, cap, settings.max_viewers)
        )
        self.main, self.meter, self._tail = MainThread(), Meter(), LogTail(node.request_log)
        self.librarian = Librarian(node, self.main, self._opened)
        self.catalogue = self.librarian.catalogue
        self.dispatcher = Dispatcher(node, self.main, self.engine, self.meter, self.catalogue.videos.get)
        self.active: set[Video] = set()
        self._mirrored = settings.observe == "mirror"
        # A player's first requests can be served before its manifest has been read.
        self._early: deque[Request] = deque(maxlen=8192)
        self._last_line = self._tidied = 0.0
        self.librarian.on_added.append(self._retry_early)
        self.librarian.restore()

    def step(self) -> None:
        """One turn of the main loop."""
        lines, now = self._tail.read(), time.time()
        if lines:
            self._last_line = now
            for line in lines[:-1].split("\n"):
                if request := parse_line(line):
                    self._take(request, now)
            self.meter.counts.requests_shed += self._tail.shed
            self._tail.shed = 0
        self.dispatcher.dispatch(now := time.time())
        if abs(now - self._tidied) > 1:
            self._tidy(now)
        poll = _BUSY_POLL_SECONDS if now - self._last_line < 5 else _IDLE_POLL_SECONDS
        self.main.run_calls(0 if self._tail.behind else max(0.0, min(poll, self.dispatcher.next_due - now)))

    def _take(self, request: Request, now: float) -> None:
        kind = request.kind
        if kind == Kind.MANIFEST:
            self.librarian.relayed(request.target, request.note)
        elif kind == Kind.DIRECT or request.note == "manifest":
            if request.status in (200, 206):
                self.librarian.passed_by(split_cmcd(request.target)[0])
        else:
            if kind == Kind.SERVED:
                self.meter.served(request)
            else:
                self.meter.counts.fetched_bytes += request.fetched
            self._follow(request, now)

    def _follow(self, request: Request, now: float) -> None:
        target, cmcd = split_cmcd(request.target) if "CMCD=" in request.target else (request.target, request.cmcd)
        if (found := self.catalogue.locate(target, request.byte_range)) is None:
            if self.librarian.busy:
                self._early.append(request)
            return
        video, located = found
        video.heard = now
        self.active.add(video)
        if request.kind == Kind.WARMED:
            self._warmed(video, located, request, now)
        elif request.status in (200, 206, 304):
            self._asked(video, located, request, cmcd, now)

    def _asked(self, video: Video, located: Located, request: Request, cmcd: str, now: float) -> None:
        title, video.watched = video.title, True
        assert title
        who = (cmcd and read_cmcd(cmcd).session_id) or request.client
        if request.fetched:
            video.fetched(request.note, now)
        if self._mirrored == (request.kind == Kind.MIRRORED):
            self.engine.asked(title, who, located, request.ended - request.seconds, now)
        if request.kind == Kind.SERVED and request.whole:
            self.engine.served(
                title, who, located, hit=request.hit, size=request.sent, fetched=request.fetched, now=now
            )

    def _warmed(self, video: Video, located: Located, request: Request, now: float) -> None:
        assert video.title
        if request.status not in (200, 206) or 0 < request.fetched < request.length:
            video.title.tally.prefetches_failed += 1
            cause = "cuts its replies short" if request.status < 300 else f"answers prefetches with {request.status}"
            video.prefetch_failed(f"the origin {cause}", now)
        elif request.fetched:
            self.engine.warmed(video.title, located, request.fetched, now)
            video.fetched(request.note, now)
            self.engine.delay.note(request.seconds)
            if request.seconds > max(1.0, self.settings.horizon * located.stage.segment_duration / 2):
                video.prefetch_failed(f"the origin takes {request.seconds:.1f} s for a segment", now)
            else:
                video.prefetch_succeeded()

    def _opened(self, video: Video, query: str | None) -> None:
        assert video.title
        self.active.add(video)
        self.engine.opened(video.title, time.time(), query)

    def _retry_early(self, video: Video) -> None:
        now, waiting = time.time(), list(self._early)
        self._early.clear()
        for request in waiting:
            if now - request.ended < 3:
                self._follow(request, now)

    def _tidy(self, now: float) -> None:
        self._tidied = now
        self.engine.forget_idle(now)
        self.librarian.tidy(now)
        self.dispatcher.tidy(now)
        for video in list(self.active):
            idle = now - video.heard > WASTED_AFTER_SECONDS + 2
            if title := video.title:
                room = 512 if idle else _LEDGER_ENTRIES // len(self.active)
                title.tally.prefetches_wasted += title.ledger.give_up(now, room)
            self.meter.collect(video)
            if idle:
                self.active.remove(video)
            else:
                self.librarian.refresh_side_files(video, now)
