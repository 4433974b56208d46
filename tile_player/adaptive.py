"""A headless player that adapts to its link and may freeze."""

import asyncio
import math
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

from prediction.players.bandwidth import Bandwidth
from prediction.players.request_schedule import ScheduledRequest, initializations, segment_of
from tile_player import adaptation
from tile_player.feed import Feed, first_segment_index
from tile_player.metrics import PlayerMetrics
from tile_player.network.bundles import Bundler
from tile_player.network.session import NetworkOptions, Session
from tile_player.network.transport import Reply
from tile_player.playout import Playout
from tile_player.pose_reporter import report_poses
from tile_player.replay import Playback
from tiled_dash.geometry.sphere import Ints
from tiled_dash.video import TiledPeriod

_BUFFER_SECONDS = 2.0  # the next segment is asked for when no more than this is left; the paper's value


@dataclass
class AdaptiveViewer:
    playback: Playback
    network: NetworkOptions
    metrics: PlayerMetrics
    method: str = "view"
    bundle: bool = False

    async def run(self) -> None:
        await asyncio.sleep(self.playback.delay)
        script, clock = self.playback.script, asyncio.get_running_loop().time
        playout = Playout(script, self.metrics.experience)
        with playout, closing(session := Session(self.network)), ExitStack() as ending:
            await (feed := Feed(session, self.playback.url, self.metrics.failures)).open()
            bundler, bandwidth = Bundler(session, feed.video.manifest.url), Bandwidth()
            segment_index = first_segment_index(feed.video, self.playback.start)
            period = feed.period_at(segment_index)
            assert period
            begins = period.time_of(segment_index)
            shift = script.trace_shift(begins)
            ends = min(begins + script.seconds, shift + script.trace.end)
            buffered_to, initialized = begins, ""
            beside: set[tuple[str, int, int]] = set()

            def trace_time() -> float:
                return buffered_to - playout.buffered_seconds - shift

            def pose_now(_: float) -> tuple[float, float]:
                yaw, pitch = script.trace.at(trace_time())
                return float(yaw), float(pitch)

            if self.playback.send_pose and session.report_url:
                session.set_request_pose(None)
                ending.callback(asyncio.create_task(report_poses(session, pose_now, clock())).cancel)
            while period := feed.period_at(segment_index):
                length = period.timing_track.duration(segment_index)
                if period.key != initialized:
                    initialized = period.key
                    await self._fetch(session, playout, initializations(period, every_quality=True), {})
                await asyncio.sleep(playout.buffered_seconds - max(_BUFFER_SECONDS - length, length))
                await feed.await_publication(period.timing_track, segment_index)

                qualities = self._choose(period, trace_time(), length, bandwidth.estimate)
                began = clock()
                asks = segment_of(period, segment_index, qualities.tolist(), beside)
                asks = [ask for ask in asks if ask.track.address(ask.segment_index)]
                playout.expect(period, segment_index, len(asks))
                bundled = await bundler.fetch(asks) if self.bundle else {}
                replies = await self._fetch(session, playout, asks, bundled, segment_index)
                seconds = clock() - began

                tile_replies = [reply for ask, reply in zip(asks, replies, strict=True) if ask.track.tile is not None]
                bandwidth.note(sum(reply.size for reply in tile_replies if reply.ok), seconds)
                self.metrics.record_segment(seconds, missed=not all(reply.ok and reply.hit for reply in tile_replies))
                self.metrics.experience.fetching_seconds += seconds
                playout.advance(math.inf)
                buffered_to = period.time_of(segment_index) + length
                segment_index += 1
                if buffered_to >= ends - 1e-6:
                    break
                if feed.video.manifest.live and not await feed.await_listing(segment_index):
                    break
            if feed.is_lost:
                playout.give_up()

    def _choose(self, period: TiledPeriod, time: float, length: float, bandwidth: float) -> Ints:
        script = self.playback.script
        if self.method == "view":
            return adaptation.allocate_qualities(
                period, [period.layout.visible(*script.trace.at(time), script.fov)], bandwidth
            )
        path = adaptation.path_ahead(script.trace, time, length if self.method == "predictive" else 0)
        return adaptation.allocate_qualities(period, adaptation.zones(period, *path), bandwidth)

    async def _fetch(
        self,
        session: Session,
        playout: Playout,
        asks: Sequence[ScheduledRequest],
        bundled: dict[ScheduledRequest, Reply],
        needed_for: int | None = None,
    ) -> list[Reply]:
        async def one(ask: ScheduledRequest) -> Reply:
            address = ask.track.address(ask.segment_index)
            assert address
            reply = bundled.get(ask) or await session.fetch(address)
            self.metrics.record_reply(ask, reply, turn=False)
            playout.take(ask, reply, needed_for)
            return reply

        self.metrics.bundled += len(bundled)
        return await asyncio.gather(*map(one, asks))
