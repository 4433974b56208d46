"""A video as a headless player follows it: DASH or HLS, tiled or whole, on demand or live."""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from host_system.errors import ViewaheadError
from tile_player.network.session import FetchError, Session
from tiled_dash.geometry.layout import EQUIRECTANGULAR
from tiled_dash.mpd.index import are_too_large, indexed
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.presentation.model import Period, Region, Representation
from tiled_dash.presentation.segments import Address, SegmentList, SegmentTemplate
from tiled_dash.reading import read_video
from tiled_dash.video import TiledPeriod, TiledVideo, Track

_WHOLE_PICTURE = Region(0, 0, 0, 2, 1, 2, 1)
_BEHIND_LIVE = 3  # segments
_POLLS_IN_A_SEGMENT = 4
_PATIENCE_SECONDS = 30.0


class Feed:
    """A whole picture is played as one tile that is always in view."""

    video: TiledVideo

    def __init__(self, session: Session, url: str, failures: Counter[str]) -> None:
        """`failures` counts the refreshes of a live manifest that failed."""
        self._session, self._url, self._failures = session, url, failures
        self.is_lost = False
        """The next live segment never came, or has left the window."""
        self._shift = 0.0
        """Seconds from the times in this version of the manifest to those in the first."""
        self._shifted: dict[TiledPeriod, TiledPeriod] = {}

    async def open(self) -> None:
        self._document = await self._session.fetch_document(self._url)
        self.video = await self._read()

    def period_at(self, segment_index: int) -> TiledPeriod | None:
        period = self.video.period_at(segment_index)
        if period is None or not self._shift:
            return period
        if period not in self._shifted:
            self._shifted[period] = _shifted(period, self._shift)
        return self._shifted[period]

    async def await_publication(self, track: Track, segment_index: int) -> None:
        if self.video.manifest.live and self.video.manifest.has_clock:
            await asyncio.sleep(self.video.complete_at(track, segment_index) - time.time())

    async def await_listing(self, segment_index: int) -> bool:
        """Refreshes a live manifest until it has the segment. False if the broadcast has ended, or `is_lost`."""
        waiting_since = time.monotonic()
        while await self._refresh():
            if (period := self.video.period_at(segment_index)) and _is_wholly_listed(period, segment_index):
                return True
            length = self.video.tiled_periods[-1].segment_duration
            has_left_window = segment_index < self.video.segment_indices.start
            if has_left_window or time.monotonic() - waiting_since > _PATIENCE_SECONDS + length:
                self._failures["the manifest does not list the next live segment, so a viewer left"] += 1
                self.is_lost = True
                break
            await asyncio.sleep(length / _POLLS_IN_A_SEGMENT)
        return False

    async def _refresh(self) -> bool:
        """Whether the broadcast goes on."""
        try:
            if not self.video.manifest.playlist_urls:  # a multivariant playlist never changes
                self._document = await self._session.fetch_document(self._url)
            video = await self._read()
        except FetchError as error:
            self._failures[error.cause] += 1
            return True
        if not video.manifest.live:
            return False
        if not video.manifest.has_clock:
            self._keep_times(video)
        self.video = video
        return True

    def _keep_times(self, video: TiledVideo) -> None:
        """A playlist does not say how long the segments before its window were, so each version has other times."""
        first = video.segment_indices.start
        earlier = self.period_at(min(first, self.video.segment_indices[-1]))
        if earlier:
            self._shift = earlier.time_of(first) - video.tiled_periods[0].time_of(first)
        self._shifted.clear()

    async def _read(self) -> TiledVideo:
        content, url = self._document
        try:
            video = _playable(content, url, ())
            if video.manifest.playlist_urls:
                playlists = await asyncio.gather(*map(self._session.fetch_document, video.manifest.playlist_urls))
                video = _playable(content, url, tuple(text for text, _ in playlists))
            elif (files := indexed(video.manifest)) and not are_too_large(files):
                parts = [Address(each.url, each.index_range) for each in files]
                indexes = await asyncio.gather(*map(self._session.fetch_part, parts))
                video = _playable(content, url, tuple(indexes))
        except ManifestError as error:
            raise ViewaheadError(f"{self._url}: {error}") from None
        if not video.tiled_periods:
            cause = video.viewport_obstacle if _has_tiles(video) else "it lists no segments of a picture"
            raise ViewaheadError(f"{self._url} cannot be played: {cause}")
        return video


def first_segment_index(video: TiledVideo, start: float) -> int:
    if video.manifest.live:
        period = video.tiled_periods[-1]
        behind = max(start, _BEHIND_LIVE * period.segment_duration)
        if not video.manifest.has_clock:
            listed = video.segment_indices
            return max(listed.start, listed.stop - round(behind / period.segment_duration))
        position = time.time() - video.manifest.availability_start_time - behind
    else:
        period, position = video.tiled_periods[0], start
    period = next((each for each in reversed(video.tiled_periods) if each.start <= position), period)
    track = period.timing_track
    segment_index = track.segment_index_at(position)
    if not video.manifest.live and position >= track.start(segment_index) + track.duration(segment_index):
        raise ViewaheadError(f"the video is over before {start:g} s")
    return segment_index


def _is_wholly_listed(period: TiledPeriod, segment_index: int) -> bool:
    """A packager may list a segment in one track before the others."""
    middle = period.time_of(segment_index) + period.timing_track.duration(segment_index) / 2
    for track in period.default_non_tile_tracks:
        if track.start(last := track.segment_indices[-1]) + track.duration(last) < middle:
            return False
    return all(segment_index < track.segment_indices.stop for ladder in period.ladders for track in ladder)


@lru_cache(maxsize=64)
def _playable(content: bytes, url: str, indexes: Sequence[bytes]) -> TiledVideo:
    video = read_video(content, url, indexes)
    if _has_tiles(video):
        return video
    return TiledVideo(replace(video.manifest, periods=tuple(map(_as_one_tile, video.manifest.periods))))


def _has_tiles(video: TiledVideo) -> bool:
    return any(region.has_area for period in video.manifest.periods for region in period.regions)


def _as_one_tile(period: Period) -> Period:
    """Its ladder is the best picture, and those that a player could switch to from there."""
    pictures = [each for each in period.representations if each.content_type == "video" and _kind(each)]
    if not pictures:
        return period
    best = max(pictures, key=lambda each: each.bandwidth)
    ladder = [
        each._replace(region=_WHOLE_PICTURE, projection=EQUIRECTANGULAR, adaptation_set=best.adaptation_set)
        for each in pictures
        if _kind(each) == _kind(best)
    ]
    sound = [each for each in period.representations if each.content_type == "audio"]
    return replace(period, regions=(_WHOLE_PICTURE,), representations=(*ladder, *sound), outline=None)


def _kind(described: Representation) -> tuple[str, float] | None:
    """Its codec and the length of its segments. None if it lists none."""
    segments = described.segments
    if not isinstance(segments, SegmentTemplate | SegmentList) or not segments.timeline.count:
        return None
    return described.codecs[:3], round(segments.timeline.usual_duration, 1)


def _shifted(period: TiledPeriod, seconds: float) -> TiledPeriod:
    tracks = tuple(replace(track, period_start=track.period_start + seconds) for track in period.tracks)
    ladders = tuple(tuple(tracks[track.index] for track in ladder) for ladder in period.ladders)
    return replace(period, tracks=tracks, ladders=ladders)
