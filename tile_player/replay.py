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

from host_system.errors import ViewaheadError, ungrouped
from prediction.players.request_schedule import SERIAL_GAP, RequestRound, RequestSchedule, ScheduledRequest
from tile_player.metrics import PlayerMetrics
from tile_player.network.session import NetworkOptions, Session
from tile_player.network.transport import Reply
from tile_player.pose_reporter import report_poses
from tiled_dash.video import INITIALIZATION, TiledVideo

Inspector = Callable[[ScheduledRequest, Reply], None]

_POLLS_IN_A_SEGMENT = 4
_PATIENCE_SECONDS = 30.0


class Playback(NamedTuple):
    url: str
    script: RequestSchedule
    delay: float = 0.0
    """Seconds before this viewer arrives."""
    start: float = 0.0
    """Where in the video they start; in a live stream, how far behind its edge, if more than three segments."""
    send_pose: bool = False
    """By reports to an edge that listens, and to any other server with each request."""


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


def first_segment_index(video: TiledVideo, start: float) -> int:
    if video.manifest.live:
        period = video.tiled_periods[-1]
        position = time.time() - video.manifest.availability_start_time - max(start, 3 * period.segment_duration)
    else:
        period, position = video.tiled_periods[0], start
    period = next((each for each in reversed(video.tiled_periods) if each.start <= position), period)
    track = period.timing_track
    segment_index = track.segment_index_at(position)
    if not video.manifest.live and position >= track.start(segment_index) + track.duration(segment_index):
        raise ViewaheadError(f"the video is over before {start:g} s")
    return segment_index


class _ScriptedViewer:
    def __init__(self, playback: Playback, metrics: PlayerMetrics, session: Session, inspect: Inspector | None) -> None:
        self._playback, self._metrics, self._session, self._inspect = playback, metrics, session, inspect
        self._segments: defaultdict[int, _Segment] = defaultdict(_Segment)
        self._newest = INITIALIZATION
        """The latest segment that was asked for."""

    async def run(self) -> None:
        playback, loop = self._playback, asyncio.get_running_loop()
        await asyncio.sleep(playback.delay)
        with closing(self._session), ExitStack() as ending:
            video = self._video = await self._session.fetch_video(playback.url)
            playing_since, pending = None, set[asyncio.Future[None]]()
            segment_index = first_segment_index(video, playback.start)
            if reports := playback.send_pose and self._session.report_url is not None:
                self._session.set_request_pose(None)
            for round_ in playback.script.rounds(lambda index: self._video.period_at(index), segment_index):
                if round_.time > -math.inf:
                    if playing_since is None:
                        playing_since = loop.time()
                        if reports and (period := video.period_at(segment_index)):
                            reporting = report_poses(
                                self._session, playback.script.poses(period, segment_index), playing_since
                            )
                            ending.callback(loop.create_task(reporting).cancel)
                    await asyncio.sleep(playing_since + round_.time - loop.time())
                last = round_.asks[-1] if round_.asks else None
                if last and last.segment_index != INITIALIZATION:
                    if video.manifest.live:
                        await asyncio.sleep(video.complete_at(last.track, last.segment_index) - time.time())
                    if playback.send_pose and not reports:
                        self._session.set_request_pose(round_.pose)
                replies = _PendingReplies(round_, self._segment_of(round_), self._metrics, self._inspect)
                pending = {each for each in pending if not each.done()} | {replies.over}
                await self._ask(round_, replies)
                if round_.awaited:
                    await replies.over
                if video.manifest.live and round_.completes and not await self._await_next_segment(round_):
                    break
            await asyncio.gather(*pending)

    async def _await_next_segment(self, round_: RequestRound) -> bool:
        """Refreshes a live manifest until the segment after this round's is out. False if the broadcast has ended."""
        self._newest = max([self._newest, *(ask.segment_index for ask in round_.asks if ask.track.tile is not None)])
        segment_index, waiting_since = self._newest + 1, time.monotonic()
        while (video := await self._session.fetch_video(self._playback.url)).manifest.live:
            self._video = video
            if video.period_at(segment_index):
                return True
            length = video.tiled_periods[-1].segment_duration
            has_left_window = segment_index < video.segment_indices.start
            if has_left_window or time.monotonic() - waiting_since > _PATIENCE_SECONDS + length:
                raise ViewaheadError(f"{self._playback.url} does not list the next live segment")
            await asyncio.sleep(length / _POLLS_IN_A_SEGMENT)
        return False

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
        serial = self._playback.script.habits.serial
        for ask in round_.asks:
            address = ask.track.address(ask.segment_index)
            if address is None:
                replies.count_down()
            elif serial and ask.segment_index != INITIALIZATION:
                replies.take(ask, reply := await self._session.fetch(address))
                await asyncio.sleep(SERIAL_GAP - reply.seconds)
            else:
                self._session.get(address, self._inspect is not None, partial(replies.take, ask))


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
