"""A headless player that adapts to its link and may freeze, and what its viewer got to see."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from host_system.errors import ViewaheadError
from prediction.following.counters import share
from prediction.players.bandwidth import Bandwidth
from prediction.players.request_schedule import ScheduledRequest, initializations, segment_of
from tile_player import adaptation
from tile_player.metrics import PlayerMetrics
from tile_player.network.bundles import Bundler
from tile_player.network.session import NetworkOptions, Session
from tile_player.network.transport import Reply
from tile_player.pose_reporter import report_poses
from tile_player.replay import Playback, first_segment_index
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import Ints
from tiled_dash.geometry.traces import SAMPLE_INTERVAL
from tiled_dash.video import TiledPeriod

_BUFFER_SECONDS = 2.0  # the next segment is asked for when no more than this is left; the paper's value
_VIEW_POINTS = (12, 10)


@dataclass
class QoeMetrics:
    points_at: Counter[int] = field(default_factory=Counter)
    """By quality: points of the view, sampled evenly over it and over time."""
    freezes: int = 0
    frozen_seconds: float = 0.0
    tile_bytes: int = 0
    useful_bytes: int = 0
    """Of tiles that were in view, and at the highest quality."""
    fetching_seconds: float = 0.0

    def summary(self) -> dict[str, Any]:
        whole = self.points_at.total()
        return {
            "time_at_quality": [
                self.points_at[quality] / whole for quality in range(max(self.points_at, default=-1) + 1)
            ],
            "freezes": self.freezes,
            "frozen_seconds": self.frozen_seconds,
            "bytes": self.tile_bytes,
            "efficiency": share(self.useful_bytes, self.tile_bytes),
            "throughput_mbps": share(8e-6 * self.tile_bytes, self.fetching_seconds),
        }


@dataclass
class AdaptiveViewer:
    playback: Playback
    network: NetworkOptions
    metrics: PlayerMetrics
    experience: QoeMetrics
    method: str = "view"
    bundle: bool = False

    async def run(self) -> None:
        await asyncio.sleep(self.playback.delay)
        with closing(session := Session(self.network)), ExitStack() as ending:
            video = await session.fetch_video(self.playback.url)
            if video.manifest.live:
                raise ViewaheadError("the adaptive player plays only videos on demand")
            script = self.playback.script
            clock = asyncio.get_running_loop().time
            bundler, bandwidth = Bundler(session, video.manifest.url), Bandwidth()
            segment_index = first_segment_index(video, self.playback.start)
            ends = min(self.playback.start + script.seconds, script.trace.end)
            initialized_period = None
            beside: set[tuple[str, int, int]] = set()
            buffered_to = self.playback.start
            buffer_empty_at = 0.0  # by the loop's clock; 0 until playback starts

            def buffered_seconds() -> float:
                return max(0, buffer_empty_at - clock())

            def pose_now(_: float) -> tuple[float, float]:
                yaw, pitch = script.trace.at(buffered_to - buffered_seconds())
                return float(yaw), float(pitch)

            if self.playback.send_pose and session.report_url:
                session.set_request_pose(None)
                ending.callback(asyncio.create_task(report_poses(session, pose_now, clock())).cancel)
            while (period := video.period_at(segment_index)) and period.time_of(segment_index) < ends - 1e-6:
                length = period.timing_track.duration(segment_index)
                if period is not initialized_period:
                    initialized_period = period
                    await self._fetch(session, initializations(period, every_quality=True), {})
                await asyncio.sleep(buffered_seconds() - max(_BUFFER_SECONDS - length, length))

                playhead = period.time_of(segment_index) - buffered_seconds()
                qualities = self._choose(period, playhead, length, bandwidth.estimate)
                began = clock()
                asks = segment_of(period, segment_index, qualities.tolist(), beside)
                replies = await self._fetch(session, asks, await bundler.fetch(asks) if self.bundle else {})
                arrived = clock()

                tile_replies = replies[-len(qualities) :]
                sizes = np.array([reply.size for reply in tile_replies])
                bandwidth.note(int(sizes.sum()), arrived - began)
                self.metrics.record_segment(arrived - began, missed=not all(reply.hit for reply in tile_replies))
                late = arrived - buffer_empty_at if buffer_empty_at else 0.0
                self._score(period, segment_index, qualities, sizes, arrived - began, late)
                buffered_to = period.time_of(segment_index) + length
                buffer_empty_at = max(buffer_empty_at, clock()) + length
                segment_index += 1

    def _choose(self, period: TiledPeriod, time: float, length: float, bandwidth: float) -> Ints:
        script = self.playback.script
        if self.method == "view":
            return adaptation.allocate_qualities(
                period, [period.layout.visible(*script.trace.at(time), script.fov)], bandwidth
            )
        path = adaptation.path_ahead(script.trace, time, length if self.method == "predictive" else 0)
        return adaptation.allocate_qualities(period, adaptation.zones(period, *path), bandwidth)

    async def _fetch(
        self, session: Session, asks: Sequence[ScheduledRequest], bundled: dict[ScheduledRequest, Reply]
    ) -> list[Reply]:
        async def one(ask: ScheduledRequest) -> Reply:
            address = ask.track.address(ask.segment_index)
            assert address
            reply = bundled.get(ask) or await session.fetch(address)
            self.metrics.record_reply(ask, reply, turn=False)
            return reply

        self.metrics.bundled += len(bundled)
        return await asyncio.gather(*map(one, asks))

    def _score(
        self, period: TiledPeriod, segment_index: int, qualities: Ints, sizes: Ints, fetching: float, late: float
    ) -> None:
        experience = self.experience
        script = self.playback.script
        seen = np.zeros(len(qualities), bool)
        length = period.timing_track.duration(segment_index)
        moments = period.time_of(segment_index) + np.arange(0, length, SAMPLE_INTERVAL)
        for yaw, pitch in zip(*script.trace.at(moments), strict=True):
            covering = period.layout.overlapping(*Camera(yaw, pitch, script.fov).pixel_angles(_VIEW_POINTS), 1e-3, 1e-3)
            experience.points_at.update((covering * qualities).max(axis=-1).ravel().tolist())
            seen |= covering.any(axis=(0, 1))
        experience.points_at[period.qualities - 1] += 0  # so that the summary lists every quality
        experience.tile_bytes += int(sizes.sum())
        experience.useful_bytes += int(sizes[seen & (qualities == period.qualities - 1)].sum())
        experience.fetching_seconds += fetching
        if late > 1e-3:
            experience.freezes += 1
            experience.frozen_seconds += late
