"""The requests for one viewer's segments. Whatever fails is simply not there."""

import asyncio
from collections.abc import Coroutine, Iterator
from typing import Any

import numpy as np

from host_system.errors import ViewaheadError
from prediction.players.request_schedule import ScheduledRequest, initializations
from super_resolution.enlarging import MicroModel
from super_resolution.manifest_tracks import SuperResolutionTracks
from tile_player.metrics import PlayerMetrics
from tile_player.network.session import Session
from tile_player.super_resolution.rate_adaptation import SKIP
from tile_player.super_resolution.scoring import Scores
from tile_player.super_resolution.segment import Download, Segment
from tile_player.super_resolution.shared_downloads import SharedDownloads
from tiled_dash.geometry.sphere import Floats, Ints
from tiled_dash.presentation.segments import Address
from tiled_dash.video import INITIALIZATION, TiledPeriod, Track


class Fetcher:
    def __init__(self, session: Session, metrics: PlayerMetrics, scores: Scores) -> None:
        self._session, self._metrics, self._scores = session, metrics, scores
        self._initializations: dict[Address | None, asyncio.Task[bytes]] = {}

    async def initialize(self, period: TiledPeriod) -> int:
        """The ordinary tiles that are new in this Period. Gives the bytes that came."""
        tracks = [ask.track for ask in initializations(period, every_quality=True) if ask.track.tile is not None]
        new = [track for track in tracks if track.address(INITIALIZATION) not in self._initializations]
        return sum(map(len, await asyncio.gather(*(self._initialization(period, track) for track in new))))

    async def fetch(self, segment: Segment, shared_downloads: SharedDownloads, downloads: Ints, chances: Floats) -> int:
        """Gives the bytes that came."""
        return sum(await asyncio.gather(*self._requests(segment, shared_downloads, downloads, chances)))

    def _requests(
        self, segment: Segment, shared_downloads: SharedDownloads, downloads: Ints, chances: Floats
    ) -> Iterator[Coroutine[Any, Any, int]]:
        """What many tiles depend on goes first, and then the likeliest tiles."""
        if segment.small_tracks and shared_downloads.tiny:
            yield self._fetch_tiny(segment, segment.small_tracks)
        if segment.small_tracks and shared_downloads.model and not segment.model.is_asked_for:
            yield self._fetch_model(segment, segment.small_tracks)
        for tile in np.argsort(-chances).tolist():
            if downloads[tile] != SKIP:
                segment.awaited.add(tile)
                yield self._fetch_tile(segment, tile, int(downloads[tile]) - 1)

    async def _fetch_tile(self, segment: Segment, tile: int, quality: int) -> int:
        """The half-size qualities are numbered on from the ordinary ones."""
        half_quality = quality - segment.period.qualities
        if segment.small_tracks and half_quality >= 0:
            track = segment.small_tracks.halves[tile][half_quality]
            kind = "half_size_tiles"
            held = segment.halves
            quality = half_quality
        else:
            track, kind, held = segment.period.track(tile, quality), "tiles", segment.downloads
        if download := await self._download(segment, track, quality, kind):
            held[tile] = download
        segment.awaited.discard(tile)
        return len(download.content) if download else 0

    async def _fetch_tiny(self, segment: Segment, small_tracks: SuperResolutionTracks) -> int:
        segment.tiny = await self._download(segment, small_tracks.tiny, 0, "tiny_tiles")
        return len(segment.tiny.content) if segment.tiny else 0

    async def _fetch_model(self, segment: Segment, small_tracks: SuperResolutionTracks) -> int:
        segment.model.is_asked_for = True
        content = await self._get(segment.period, small_tracks.models, small_tracks.model_index(segment.segment_index))
        self._scores.received["models"] += len(content)
        try:
            segment.model.loaded = await asyncio.to_thread(MicroModel, content, small_tracks.model_scale)
        except ViewaheadError:
            self._scores.broken_models += 1
        return len(content)

    async def _download(self, segment: Segment, track: Track, quality: int, kind: str) -> Download | None:
        initializing = self._initialization(segment.period, track)
        content = await self._get(segment.period, track, segment.segment_index)
        initialization = await initializing
        self._scores.received[kind] += len(content)
        if not (content and initialization):
            return None
        return Download(asyncio.get_running_loop().time(), quality, initialization, content)

    def _initialization(self, period: TiledPeriod, track: Track) -> asyncio.Task[bytes]:
        if (address := track.address(INITIALIZATION)) not in self._initializations:
            self._initializations[address] = asyncio.create_task(self._get(period, track, INITIALIZATION))
        return self._initializations[address]

    async def _get(self, period: TiledPeriod, track: Track, segment_index: int) -> bytes:
        """Empty if it fails."""
        if not (address := track.address(segment_index)):
            return b""
        self._metrics.record_reply(
            ScheduledRequest(period, track, segment_index), reply := await self._session.fetch(address), turn=False
        )
        return reply.body if reply.status in (200, 206) else b""
