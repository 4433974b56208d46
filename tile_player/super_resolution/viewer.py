"""One viewer. As a segment starts to play, the next is fetched. Playback never waits: a late tile is missed."""

import asyncio
import math
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from host_system.errors import ViewaheadError
from prediction.players.bandwidth import Bandwidth
from super_resolution.manifest_tracks import SegmentMeasures, SuperResolutionTracks
from tile_player.feed import first_segment_index
from tile_player.metrics import PlayerMetrics
from tile_player.network.session import NetworkOptions, Session
from tile_player.replay import Playback
from tile_player.super_resolution.chances import view_chances
from tile_player.super_resolution.fetching import Fetcher
from tile_player.super_resolution.generator import Generator
from tile_player.super_resolution.rate_adaptation import Options, choose
from tile_player.super_resolution.scoring import Scores
from tile_player.super_resolution.segment import Segment, SharedModel
from tile_player.super_resolution.shared_downloads import (
    DownloadSizes,
    SharedDownloads,
    best_shared_downloads,
    is_fast,
    options_with,
)
from tiled_dash.geometry.sphere import Floats, Ints
from tiled_dash.pictures import Original
from tiled_dash.video import TiledPeriod, Track

_RESERVE = 0.1  # of a segment's time, for decoding and drawing: the paper's δ


class Method(NamedTuple):
    small_tiles: bool = True
    """Whether the tiny picture and half-size tiles may be chosen."""
    models: bool = True
    downloads: Callable[[Options, Segment], Ints] = lambda options, _: choose(options).downloads


class SuperResolutionViewer:
    def __init__(
        self,
        playback: Playback,
        network: NetworkOptions,
        metrics: PlayerMetrics,
        scores: Scores,
        method: Method,
        original: Original | None,
    ) -> None:
        self._playback, self._network, self._metrics, self._scores = playback, network, metrics, scores
        self._method, self._original = method, original
        self._bandwidth = Bandwidth()
        self._generator = Generator(self._position, self._chances)
        self._held: list[Segment] = []
        self._models: dict[tuple[Track, int], SharedModel] = {}
        self._zero = math.inf
        """When the video's time 0 is shown, by the loop's clock."""
        self._level: float | None = None

    async def run(self) -> None:
        await asyncio.sleep(self._playback.delay)
        self._clock = asyncio.get_running_loop().time
        with closing(session := Session(self._network)):
            self._fetcher = Fetcher(session, self._metrics, self._scores)
            video, script = await session.fetch_video(self._playback.url), self._playback.script
            if video.manifest.live or (
                self._method.small_tiles and not SuperResolutionTracks.of(video.tiled_periods[0])
            ):
                raise ViewaheadError(f"{self._playback.url} has no micro-models: prepare it with --super-resolution")
            segment_index = first_segment_index(video, self._playback.start)
            ends = min(self._playback.start + script.seconds, script.trace.end)
            async with asyncio.TaskGroup() as group:
                generating, showing = group.create_task(self._generator.run(self._held)), None
                while (period := video.period_at(segment_index)) and period.time_of(segment_index) < ends - 1e-6:
                    self._held.append(segment := self._segment(period, segment_index))
                    if showing:
                        showing = group.create_task(self._show(segment))
                    await self._fetch(segment)
                    if not showing:
                        self._zero = self._clock() + _RESERVE * segment.length - segment.start
                        showing = group.create_task(self._show(segment))
                    await asyncio.sleep(segment.start - self._position())
                    segment_index += 1
                if showing:
                    await showing
                generating.cancel()
        self._scores.broken_models += self._generator.broken_models

    def _segment(self, period: TiledPeriod, segment_index: int) -> Segment:
        if not (small_tracks := SuperResolutionTracks.of(period)):
            return Segment(period, segment_index, None, None)
        if (key := (small_tracks.models, small_tracks.model_index(segment_index))) not in self._models:
            self._models = {key: SharedModel()}
        return Segment(period, segment_index, small_tracks, small_tracks.measures(segment_index), self._models[key])

    def _position(self) -> float:
        return self._playback.start if self._zero == math.inf else self._clock() - self._zero

    def _chances(self, segment: Segment) -> Floats:
        script, now = self._playback.script, self._position()
        middle = (max(now, segment.start) + segment.start + segment.length) / 2
        return view_chances(
            segment.period.layout, script.fov, script.trace, now, max(0, middle - now), segment.measures
        )

    async def _show(self, segment: Segment) -> None:
        await asyncio.sleep(segment.start + segment.length - self._position())
        self._held.remove(segment)
        script, began = self._playback.script, self._zero + segment.start
        self._level = self._scores.note_levels(segment, script, began, self._level)
        if self._original:
            await asyncio.to_thread(self._scores.note_pixels, segment, script, began, self._original)

    async def _fetch(self, segment: Segment) -> None:
        began = self._clock()
        self._bandwidth.note(await self._fetcher.initialize(segment.period), self._clock() - began)
        left = segment.length if self._zero == math.inf else segment.start - self._position()
        if left <= -segment.length / 2:
            return
        # After a delay the segment is already playing, and only a little is worth fetching.
        options = self._ordinary_options(segment, max(left - _RESERVE * segment.length, 0.3 * segment.length))
        shared_downloads = SharedDownloads()
        # Initialization segments are too small to tell a thin link from a long round trip.
        has_timed_tiles = self._zero != math.inf
        is_thin = has_timed_tiles and not is_fast(options, self._bandwidth.peak, segment.length)
        if self._method.small_tiles and is_thin and segment.small_tracks and segment.measures:
            download_sizes = self._download_sizes(segment, segment.small_tracks, segment.measures)
            shared_downloads = best_shared_downloads(options, segment.measures, download_sizes)
            options = options_with(shared_downloads, options, segment.measures, download_sizes)
        downloads, began = self._method.downloads(options, segment), self._clock()
        size = await self._fetcher.fetch(segment, shared_downloads, downloads, options.chances)
        self._bandwidth.note(size, self._clock() - began)

    def _ordinary_options(self, segment: Segment, seconds: float) -> Options:
        sizes = np.full((len(segment.period.layout), segment.period.qualities), np.inf)
        for tile, ladder in enumerate(segment.period.ladders):
            sizes[tile, : len(ladder)] = [_size(track, segment) for track in ladder]
        return Options.ordinary(
            self._chances(segment),
            sizes,
            self._generator.work(segment, segment.frames),
            self._bandwidth.estimate / 8 * seconds,
            (1 - _RESERVE) * segment.length,
            self._level,
        )

    def _download_sizes(
        self, segment: Segment, small_tracks: SuperResolutionTracks, measures: SegmentMeasures
    ) -> DownloadSizes:
        model: float | None = None
        if segment.model.loaded:
            model = 0
        elif self._method.models and not segment.model.is_asked_for:
            model = measures.size
        halves = np.array([[_size(track, segment) for track in ladder] for ladder in small_tracks.halves])
        return DownloadSizes(
            _size(small_tracks.tiny, segment), halves, model, small_tracks.segments_served(segment.segment_index)
        )


def _size(track: Track, segment: Segment) -> float:
    return track.representation.bandwidth / 8 * segment.length
