"""Viewers who ask for each segment a set time after the origin really published it."""

import asyncio
import time
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

from benchmarks.support.live_origin import MANIFEST, LiveOrigin
from benchmarks.support.origin_side import Request, is_in_hit_rate
from prediction.players.request_schedule import RequestSchedule, ScheduledRequest
from tile_player.network.session import NetworkOptions, Session
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.presentation.segments import Address
from tiled_dash.video import INITIALIZATION


class TileRequest(NamedTuple):
    request: Request
    segment_index: int
    lag: float
    """Seconds from the segment's publication to the request."""
    wait: float


class LiveViewer:
    """The stock player's choice of tiles. It knows each URL in time, as if its manifest were never old."""

    def __init__(self, origin: LiveOrigin, cache_url: str, copy: str) -> None:
        self.copy = copy
        self.tiles: list[TileRequest] = []
        self.failures = 0
        self._origin, self._base = origin, f"{cache_url}/{copy}"
        self._session = Session(NetworkOptions(identity="user-agent"))

    async def watch(self, trace: HeadTrace, segment_indices: range, lag_of: Callable[[int], float]) -> None:
        period = self._origin.period
        rounds = RequestSchedule(trace).rounds(lambda _: period, segment_indices.start)
        with closing(self._session):
            await self._fetch(MANIFEST)
            starts = (ask.track.address(INITIALIZATION) for ask in next(rounds).asks)
            await asyncio.gather(*(self._fetch(each.url.rpartition("/")[2]) for each in starts if each))
            async with asyncio.TaskGroup() as group:
                for segment_index, round_ in zip(segment_indices, rounds, strict=False):
                    published = await self._origin.publication(segment_index)
                    await asyncio.sleep(published + lag_of(segment_index) - time.monotonic())
                    group.create_task(self._fetch(MANIFEST))
                    for ask in round_.asks:
                        group.create_task(self._fetch_tile(ask, published))

    async def poll(self, segment_indices: range, lag: float) -> None:
        """Only the manifest, once for each update."""
        with closing(self._session):
            for segment_index in segment_indices:
                await asyncio.sleep(await self._origin.publication(segment_index) + lag - time.monotonic())
                await self._fetch(MANIFEST)

    async def _fetch(self, file: str) -> None:
        reply = await self._session.fetch(Address(f"{self._base}/{file}"))
        self.failures += reply.status != 200

    async def _fetch_tile(self, ask: ScheduledRequest, published: float) -> None:
        file = self._origin.file_of(ask.track, ask.segment_index)
        asked = time.monotonic()
        reply = await self._session.fetch(Address(f"{self._base}/{file}"))
        self.failures += reply.status != 200
        request = Request(f"/{self.copy}/{file}", asked, reply.size, is_in_hit_rate(ask), failed=reply.status != 200)
        self.tiles.append(TileRequest(request, ask.segment_index, asked - published, reply.seconds))
