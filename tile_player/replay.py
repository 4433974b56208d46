"""Headless viewers who follow head traces, with the habits of the reference players."""

import asyncio
import math
import resource
import time
from collections import defaultdict
from collections.abc import Callable, Coroutine, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from host_system.errors import ungrouped
from prediction.players.request_schedule import SERIAL_GAP, RequestRound, RequestSchedule, ScheduledRequest
from tile_player.feed import Feed, first_segment_index
from tile_player.metrics import PlayerMetrics
from tile_player.network.session import NetworkOptions, Session
from tile_player.network.transport import Reply
from tile_player.playout import Playout
from tile_player.pose_reporter import report_poses
from tiled_dash.video import INITIALIZATION, TiledPeriod

Inspector = Callable[[ScheduledRequest, Reply], None]


class Playback(NamedTuple):
    url: str
    script: RequestSchedule
    delay: float = 0.0
    """Seconds before this viewer arrives."""
    start: float = 0.0
    """Where in the video they start; in a live stream, how far behind its edge, if more than three segments."""
    send_pose: bool = False
    """By reports to an edge that listens, and to any other server with each request."""
    pauses: bool = False
    """Whether a scripted player stops asking while it is frozen, as a real one does. Set it to measure what viewers
    get. Without it the load is the same however slow the server is, but each freeze deepens the buffer for good."""


async def replay(
    playbacks: Sequence[Playback],
    metrics: PlayerMetrics,
    network: NetworkOptions | None = None,
    inspect: Inspector | None = None,
) -> None:
    """`inspect` is shown every reply, with its body."""
    await run_together(
        [
            _ScriptedViewer(playback, metrics, Session(network or NetworkOptions()), inspect).run()
            for playback in playbacks
        ]
    )


async def run_together(viewers: Sequence[Coroutine[Any, Any, None]]) -> None:
    with suppress(ValueError, OSError):
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with ungrouped():
        async with asyncio.TaskGroup() as group:
            for viewer in viewers:
                group.create_task(viewer)


class _ScriptedViewer:
    def __init__(self, playback: Playback, metrics: PlayerMetrics, session: Session, inspect: Inspector | None) -> None:
        self._playback, self._metrics, self._session, self._inspect = playback, metrics, session, inspect
        self._segments: defaultdict[int, _Segment] = defaultdict(_Segment)
        self._newest = INITIALIZATION
        """The latest segment that was asked for."""

    async def run(self) -> None:
        playback, loop = self._playback, asyncio.get_running_loop()
        await asyncio.sleep(playback.delay)
        self._playout = playout = Playout(playback.script, self._metrics.experience)
        with playout, closing(self._session), ExitStack() as ending:
            await (feed := Feed(self._session, playback.url, self._metrics.failures)).open()
            playing_since, pending = None, set[asyncio.Future[None]]()
            segment_index = first_segment_index(feed.video, playback.start)
            first_period = feed.period_at(segment_index)
            assert first_period
            if reports := playback.send_pose and self._session.report_url is not None:
                self._session.set_request_pose(None)
            for round_ in playback.script.rounds(feed.period_at, segment_index):
                if round_.time > -math.inf:
                    if playing_since is None:
                        playing_since = loop.time()
                        if reports:
                            ending.callback(self._report_poses(first_period, segment_index).cancel)
                    if playback.pauses:
                        await playout.reach(round_.time)
                    else:
                        await asyncio.sleep(playing_since + round_.time - loop.time())
                        playout.advance(round_.time)
                last = round_.asks[-1] if round_.asks else None
                if last and last.segment_index != INITIALIZATION:
                    await feed.await_publication(last.track, last.segment_index)
                    if playback.send_pose and not reports:
                        self._session.set_request_pose(round_.pose)
                replies = _PendingReplies(round_, self._segment_of(round_), self._metrics, self._inspect)
                pending = {each for each in pending if not each.done()} | {replies.over}
                await self._ask(round_, replies)
                if round_.awaited:
                    await replies.over
                if feed.video.manifest.live and round_.completes:
                    tiles = (ask for ask in round_.asks if ask.track.tile is not None)
                    self._newest = max([self._newest, *(ask.segment_index for ask in tiles)])
                    if not await feed.await_listing(self._newest + 1):
                        break
            await asyncio.gather(*pending)
            if feed.is_lost:
                playout.give_up()

    def _report_poses(self, period: TiledPeriod, segment_index: int) -> asyncio.Task[None]:
        poses, loop = self._playback.script.poses(period, segment_index), asyncio.get_running_loop()

        def pose_at(seconds: float) -> tuple[float, float]:
            return poses(seconds - self._playout.waited_seconds if self._playback.pauses else seconds)

        return loop.create_task(report_poses(self._session, pose_at, loop.time()))

    def _segment_of(self, round_: RequestRound) -> "_Segment":
        """A round that belongs to no segment gets one that is never completed, and so never counted."""
        # Segments are completed in order, so a round with no tile left to ask for belongs to the oldest.
        segment_index = round_.asks[-1].segment_index if round_.asks else min(self._segments, default=None)
        if round_.turn or segment_index is None or segment_index == INITIALIZATION:
            return _Segment()
        segment = self._segments[segment_index]
        segment.rounds_under_way += 1
        if round_.completes:
            segment.all_asked = True
            del self._segments[segment_index]
        return segment

    async def _ask(self, round_: RequestRound, replies: "_PendingReplies") -> None:
        def take(ask: ScheduledRequest, reply: Reply) -> None:
            self._playout.take(ask, reply, needed_for)
            replies.take(ask, reply)

        addresses = [ask.track.address(ask.segment_index) for ask in round_.asks]
        if (needed_for := self._needed_for(round_)) is not None:
            self._playout.expect(round_.asks[-1].period, needed_for, sum(map(bool, addresses)))
        for ask, address in zip(round_.asks, addresses, strict=True):
            if address is None:
                replies.count_down()
            elif self._playback.script.habits.serial and ask.segment_index != INITIALIZATION:
                take(ask, reply := await self._session.fetch(address))
                await asyncio.sleep(SERIAL_GAP - reply.seconds)
            else:
                self._session.get(address, self._inspect is not None, partial(take, ask))

    def _needed_for(self, round_: RequestRound) -> int | None:
        """The segment that cannot play without this round. None for one that only sharpens the view."""
        if not round_.asks or round_.asks[-1].track.tile is None or round_.asks[-1].segment_index == INITIALIZATION:
            return None
        is_upper_layer = self._playback.script.habits.layered and round_.completes and round_.time > -math.inf
        return None if round_.turn or is_upper_layer else round_.asks[-1].segment_index


@dataclass
class _Segment:
    """Some players ask for one in several rounds."""

    rounds_under_way: int = 0
    all_asked: bool = False
    missed: bool = False
    slowest_round: float = 0.0


class _PendingReplies:
    """The replies to one round."""

    def __init__(
        self, round_: RequestRound, segment: _Segment, metrics: PlayerMetrics, inspect: Inspector | None
    ) -> None:
        self._round, self._segment, self._metrics, self._inspect = round_, segment, metrics, inspect
        self._left, self._began = len(round_.asks) + 1, time.monotonic()
        self.over: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.count_down()

    def take(self, ask: ScheduledRequest, reply: Reply) -> None:
        self._segment.missed |= self._metrics.record_reply(ask, reply, self._round.turn)
        if self._inspect:
            self._inspect(ask, reply)
        self.count_down()

    def count_down(self) -> None:
        self._left -= 1
        if self._left or self.over.done():
            return
        self.over.set_result(None)
        segment = self._segment
        segment.rounds_under_way -= 1
        segment.slowest_round = max(segment.slowest_round, time.monotonic() - self._began)
        if segment.all_asked and not segment.rounds_under_way:
            self._metrics.record_segment(segment.slowest_round, missed=segment.missed)
