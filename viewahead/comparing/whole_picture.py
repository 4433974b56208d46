"""A headless viewer of video without tiles: DASH or HLS, live or on demand. It adapts to its throughput."""

import asyncio
import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

from host_system.errors import ViewaheadError
from prediction.players.bandwidth import Bandwidth
from prediction.players.request_schedule import ScheduledRequest
from tile_player.adaptation import SAFETY
from tile_player.metrics import PlayerMetrics
from tile_player.network.session import NetworkOptions, Session
from tile_player.network.transport import Reply
from tile_player.replay import Playback
from tiled_dash.mpd.index import indexed
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.presentation.model import Representation
from tiled_dash.presentation.segments import Address
from tiled_dash.reading import read_video
from tiled_dash.video import INITIALIZATION, TiledVideo

_BUFFERED_SEGMENTS = 2  # the next is asked for when no more than these are left
_BEHIND_LIVE = 3  # segments, as players keep
_SLACK_SECONDS = 0.05  # by which the end of a segment may miss the start of the next


@dataclass
class _Cursor:
    """How far the picture, or the sound, has been fetched."""

    content_type: str
    position: float = 0.0
    """In the video."""
    number: int | None = None
    """Of the next segment, in a live playlist, which tells no time."""
    seconds: float = 0.0
    """Since the visit began."""


class _Source(NamedTuple):
    content: bytes
    url: str
    video: TiledVideo
    """Without what its indexes and media playlists list."""


class WholePictureViewer:
    def __init__(self, playback: Playback, network: NetworkOptions, metrics: PlayerMetrics) -> None:
        self._playback, self._network, self._metrics = playback, network, metrics
        self._bandwidth = Bandwidth()
        self._budget = 0.0
        """Bits a second. The first segment comes at the lowest quality."""
        self._playlists: dict[str, bytes] = {}
        self._initialized: set[Address | None] = {None}
        self._runs_out_at: float | None = None

    async def run(self) -> None:
        await asyncio.sleep(self._playback.delay)
        self._arrived_at = time.monotonic()
        self._session = Session(self._network)
        with closing(self._session):
            try:
                await self._play()
            except ManifestError as error:
                raise ViewaheadError(f"{self._playback.url}: {error}") from None

    async def _play(self) -> None:
        await self._load(self._playback.url)
        if obstacle := self._video.obstacle:
            raise ViewaheadError(f"{self._playback.url} cannot be played: {obstacle}")
        picture, sound = self._first("video"), self._first("audio")
        while picture.seconds < self._playback.script.seconds and (ask := await self._await_next(picture)):
            length = ask.track.duration(ask.segment_index)
            asks = [ask]
            while sound.seconds < picture.seconds - _SLACK_SECONDS and (beside := self._next(sound)):
                asks.append(beside)
            await self._await_publication(asks)
            began = time.monotonic()
            replies = await asyncio.gather(*map(self._fetch, asks))
            self._metrics.record_segment(time.monotonic() - began, missed=not all(each.hit for each in replies))
            self._show(ask, replies)
            if replies[0].ok:
                self._bandwidth.note(replies[0].size, replies[0].seconds)
                self._budget = SAFETY * self._bandwidth.estimate
            await self._read_playlists()
            await asyncio.sleep((self._runs_out_at or 0.0) - time.monotonic() - _BUFFERED_SEGMENTS * length)

    async def _load(self, url: str) -> None:
        content, url = await self._session.fetch_document(url)
        self._video = read_video(content, url)
        self._source = _Source(content, url, self._video)
        if files := indexed(self._video.manifest):
            replies = await asyncio.gather(*(self._session.fetch(Address(each.url, each.index_range)) for each in files))
            if failed := next((each for each in replies if not each.ok), None):
                raise ViewaheadError(f"cannot fetch the indexes of {url}: status {failed.status}")
            self._video = read_video(content, url, [each.body for each in replies])
        await self._read_playlists()

    async def _read_playlists(self) -> None:
        """Those of the renditions that are chosen now. Each is fetched when it is first needed."""
        content, url, stated = self._source
        if not stated.manifest.playlist_urls:
            return
        offered = stated.manifest.periods[0].representations
        chosen = {each.playlist_url for kind in ("video", "audio") if (each := self._choice(offered, kind))}
        if lacking := sorted(chosen - self._playlists.keys()):
            documents = await asyncio.gather(*map(self._session.fetch_document, lacking))
            self._playlists |= {own: text for own, (text, _) in zip(lacking, documents, strict=True)}
            texts = [self._playlists.get(each, b"") for each in stated.manifest.playlist_urls]
            self._video = read_video(content, url, texts)

    def _choice(self, offered: Sequence[Representation], content_type: str) -> Representation | None:
        ladder = _ladder(offered, content_type)
        affordable = [each for each in ladder if content_type == "video" and each.bandwidth <= self._budget]
        return (affordable or ladder[:1] or [None])[-1]

    def _first(self, content_type: str) -> _Cursor:
        manifest, newest = self._video.manifest, self._video.playable_periods[-1]
        if not manifest.live:
            return _Cursor(content_type, self._playback.start)
        if manifest.has_clock:
            elapsed = time.time() - manifest.availability_start_time
            return _Cursor(content_type, elapsed - _BEHIND_LIVE * newest.segment_duration)
        own = next((each for each in newest.tracks if each.representation.content_type == content_type), None)
        return _Cursor(content_type, number=(own or newest.timing_track).segment_indices.stop - _BEHIND_LIVE)

    def _next(self, cursor: _Cursor) -> ScheduledRequest | None:
        """Moves the cursor past the next segment, if one is listed."""
        for period in self._video.playable_periods:
            chosen = self._choice([each.representation for each in period.tracks], cursor.content_type)
            for track in (each for each in period.tracks if each.representation is chosen):
                by_time = track.segment_index_at(cursor.position + _SLACK_SECONDS)
                index = max(track.segment_indices.start, by_time if cursor.number is None else cursor.number)
                if index not in track.segment_indices:
                    continue
                ends = track.start(index) + track.duration(index)
                if cursor.number is None and ends <= cursor.position + _SLACK_SECONDS:
                    continue
                cursor.position, cursor.number = ends, None if cursor.number is None else index + 1
                cursor.seconds += track.duration(index)
                return ScheduledRequest(period, track, index)
        return None

    async def _await_next(self, cursor: _Cursor) -> ScheduledRequest | None:
        """Reloads a live manifest or playlist until it lists one. None at the video's end."""
        pause = 0.0
        while (ask := self._next(cursor)) is None and self._video.manifest.live and self._video.playable_periods:
            await asyncio.sleep(pause)
            pause = self._video.playable_periods[-1].segment_duration / 2
            self._playlists.clear()
            await (self._read_playlists() if self._source.video.manifest.playlist_urls else self._load(self._source.url))
        return ask

    async def _await_publication(self, asks: Sequence[ScheduledRequest]) -> None:
        if self._video.manifest.live and self._video.manifest.has_clock:
            complete_at = max(self._video.complete_at(ask.track, ask.segment_index) for ask in asks)
            await asyncio.sleep(complete_at - time.time())

    async def _fetch(self, ask: ScheduledRequest) -> Reply:
        if (initialization := ask.track.address(INITIALIZATION)) not in self._initialized:
            self._initialized.add(initialization)
            await self._fetch_one(ask._replace(segment_index=INITIALIZATION))
        return await self._fetch_one(ask)

    async def _fetch_one(self, ask: ScheduledRequest) -> Reply:
        address = ask.track.address(ask.segment_index)
        assert address
        reply = await self._session.fetch(address)
        self._metrics.record_reply(ask, reply, turn=False)
        if ask.segment_index != INITIALIZATION:
            self._metrics.counters.quality_requests += 1
            self._metrics.counters.quality_hits += bool(reply.ok and reply.hit)
        return reply

    def _show(self, ask: ScheduledRequest, replies: Sequence[Reply]) -> None:
        """A segment that is late freezes the picture until it comes, and one that fails for as long as it lasts."""
        experience, now = self._metrics.experience, time.monotonic()
        length, has_picture = ask.track.duration(ask.segment_index), replies[0].ok
        if self._runs_out_at is None:
            experience.startup_seconds.append(now - self._arrived_at)
        frozen = max(0.0, now - (self._runs_out_at or math.inf)) + (0.0 if has_picture else length)
        self._runs_out_at = max(now, self._runs_out_at or now) + length
        experience.freezes += frozen > 0
        experience.frozen_seconds += frozen
        experience.holes += sum(not each.ok for each in replies)
        stated = self._source.video.manifest
        offered = stated.periods[0] if stated.playlist_urls else ask.period.manifest_period
        is_best = ask.track.representation.bandwidth >= _ladder(offered.representations, "video")[-1].bandwidth
        experience.viewed_seconds += length
        experience.sharp_seconds += length if has_picture and is_best else 0.0


def _ladder(offered: Sequence[Representation], content_type: str) -> list[Representation]:
    """The main set of this type, or else the first, from the lowest bit rate up."""
    own = [each for each in offered if each.content_type == content_type]
    first = min(own, key=lambda each: (not each.is_main, each.adaptation_set), default=None)
    alike = (each for each in own if first and each.adaptation_set == first.adaptation_set)
    return sorted(alike, key=lambda each: each.bandwidth)
