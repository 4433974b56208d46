"""One viewer. The panorama sets the pace, and the viewport stream is drawn over it when it is in time."""

import asyncio
import math
from contextlib import closing, suppress

from host_system.errors import ViewaheadError
from prediction.players.request_schedule import ScheduledRequest
from tile_player.feed import first_segment_index
from tile_player.metrics import PlayerMetrics
from tile_player.network.session import NetworkOptions, Session
from tile_player.replay import Playback
from tile_player.viewport_stream.scoring import DisplayedFrame, Scores
from tile_player.viewport_stream.stream import StreamClient
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import Pixels
from tiled_dash.pictures import decoded_luma
from tiled_dash.video import INITIALIZATION, TiledPeriod
from viewport_stream.cube import CubeMap
from viewport_stream.messages import PLAYING, REPORTS_PER_SECOND, WAITING, Report

_FIRST_HELD, _MOST_HELD = 3, 30  # seconds of panorama. It grows by one each second, and so leaves the link free
_HELD_IN_RECOVERY = 1 / 3  # of that: while the stream needs the link, no more is fetched
_PATIENCE_SECONDS = 2  # that playback waits for the stream's first frames


class ViewportStreamViewer:
    def __init__(self, playback: Playback, network: NetworkOptions, metrics: PlayerMetrics, scores: Scores) -> None:
        self._playback, self._network, self._metrics, self._scores = playback, network, metrics, scores
        self._zero: float | None = None
        """When the video's time 0 is shown, by the loop's clock. None while playback waits."""
        self._shown: int | None = None

    async def run(self) -> None:
        await asyncio.sleep(self._playback.delay)
        self._clock, playback, scores = asyncio.get_running_loop().time, self._playback, self._scores
        with closing(session := Session(self._network)):
            video = await session.fetch_video(playback.url)
            cube = self._cube = CubeMap.of(video)
            first = cube.frames_of(first_segment_index(video, playback.start)).start
            ends = min(playback.start + playback.script.seconds, playback.script.trace.end)
            frames = range(first, min(cube.frames, math.ceil(ends * cube.frame_rate)))
            self._waiting_at = first / cube.frame_rate
            self._stream = StreamClient(
                session.server(video.manifest.url), video.manifest.url, scores.received, scores.endings
            )
            fetched = asyncio.Queue[bytes]()
            decoded = asyncio.Queue[Pixels | None](1)
            segment_indices = range(cube.segment_index_of(first), cube.segment_index_of(frames.stop - 1) + 1)
            async with asyncio.TaskGroup() as group:
                tasks = [
                    group.create_task(self._stream.run()),
                    group.create_task(self._report()),
                    group.create_task(self._decode(fetched, decoded)),
                    group.create_task(self._fetch(session, video.periods[0], segment_indices, fetched)),
                ]
                await self._show(frames, segment_indices, decoded)
                for task in tasks:
                    task.cancel()

    def _position(self) -> float:
        return self._waiting_at if self._zero is None else self._clock() - self._zero

    def _seconds_to_hold(self, began: float) -> float:
        seconds = min(_MOST_HELD, _FIRST_HELD + self._clock() - began)
        return max(_FIRST_HELD, _HELD_IN_RECOVERY * seconds) if self._stream.needs_link(self._clock()) else seconds

    async def _fetch(
        self, session: Session, period: TiledPeriod, segment_indices: range, fetched: asyncio.Queue[bytes]
    ) -> None:
        track, began = self._cube.panorama, self._clock()
        for segment_index in (INITIALIZATION, *segment_indices):
            if segment_index != INITIALIZATION:
                while track.start(segment_index) - self._position() > self._seconds_to_hold(began):
                    await asyncio.sleep(0.1)
            address = track.address(segment_index)
            assert address
            self._metrics.record_reply(
                ScheduledRequest(period, track, segment_index), reply := await session.fetch(address), turn=False
            )
            self._scores.received["panorama"] += reply.size
            fetched.put_nowait(reply.body)

    async def _decode(self, fetched: asyncio.Queue[bytes], decoded: asyncio.Queue[Pixels | None]) -> None:
        initialization = await fetched.get()
        while True:
            pictures = None
            with suppress(ViewaheadError):
                pictures = await asyncio.to_thread(decoded_luma, initialization, await fetched.get())
            await decoded.put(pictures)

    async def _report(self) -> None:
        due = self._clock()
        while True:
            time = self._position()
            state = WAITING if self._zero is None else PLAYING
            yaw, pitch = map(float, self._playback.script.trace.at(time))
            report = Report(self._clock(), time, state, yaw, pitch, self._shown, fov=self._playback.script.fov)
            await self._stream.send_report(report)
            due = max(self._clock(), due + 1 / REPORTS_PER_SECOND)
            await asyncio.sleep(due - self._clock())

    async def _show(self, frames: range, segment_indices: range, decoded: asyncio.Queue[Pixels | None]) -> None:
        cube, script = self._cube, self._playback.script
        with suppress(TimeoutError):
            await asyncio.wait_for(self._stream.settled.wait(), _PATIENCE_SECONDS)
        for segment_index in segment_indices:
            own = cube.frames_of(segment_index)
            start = own.start / cube.frame_rate
            await asyncio.sleep(start - self._position())
            if decoded.empty():
                self._scores.stalls += self._zero is not None
                self._zero, self._waiting_at = None, start
            pictures = await decoded.get()
            self._zero = self._clock() - start if self._zero is None else self._zero
            for frame in range(own.start, min(own.stop, frames.stop)):
                await asyncio.sleep(frame / cube.frame_rate - self._position())
                blocks = self._stream.at(frame)
                self._shown = frame if blocks else None
                if not blocks:
                    self._stream.missed_at = self._clock()
                if pictures is not None:
                    yaw, pitch = map(float, script.trace.at(frame / cube.frame_rate))
                    panorama = pictures[min(frame - own.start, len(pictures) - 1)].copy()
                    self._scores.record_frame(
                        DisplayedFrame(cube, frame, Camera(yaw, pitch, script.fov), panorama, blocks), self._clock()
                    )
