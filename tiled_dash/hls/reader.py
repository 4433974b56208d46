"""From playlists to the description that a DASH manifest gives too.

A rendition is a Representation, and those that a player adapts among are an AdaptationSet. Where segments have
initialization segments, which may change at any discontinuity, each stretch between two is a Period.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from posixpath import dirname
from typing import NamedTuple

from tiled_dash.hls.playlists import MediaPlaylist, Rendition, Segment, read_playlist
from tiled_dash.hls.text import is_media_playlist
from tiled_dash.mpd.limits import REPRESENTATION_WEIGHT, WeightBudget
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.presentation.model import NO_CLOCK, Manifest, Period, Representation
from tiled_dash.presentation.segments import SegmentList
from tiled_dash.presentation.timeline import Run, Timeline
from tiled_dash.urls import resolve

_TICKS = 1000  # in a second
# Bits a second. Only variants state theirs, and the first segments that are served correct these.
_ASSUMED_BANDWIDTHS = {"video": 8_000_000, "audio": 128_000, "text": 1000}


class _Kept(NamedTuple):
    """What saves parsing the media playlists that an update leaves as they are."""

    playlists: Mapping[tuple[str, bytes], MediaPlaylist]


class _Stretch(NamedTuple):
    """A rendition's segments in one Period."""

    described: Representation
    start: int
    """In ticks."""
    segments: Sequence[Segment]


def read_playlists(content: bytes, url: str, media: Sequence[bytes] = (), earlier: Manifest | None = None) -> Manifest:
    """Reads a playlist as if it came from `url`. Nothing is fetched.

    `media` holds the text of each of the manifest's `playlist_urls`, empty for one that could not be had. An `earlier`
    version only saves work.
    """
    try:
        url = resolve(url, "")
    except ValueError as error:
        raise ManifestError(f"the playlist has a malformed URL: {error}") from None
    playlist = read_playlist(content, url)
    if isinstance(playlist, MediaPlaylist):
        return _manifest(url, [Rendition(url, "video")], {url: playlist}, None)
    known = earlier.outline.playlists if earlier and isinstance(earlier.outline, _Kept) else {}
    kept, budget = {}, WeightBudget()
    for rendition, text in zip(playlist.renditions, media, strict=False):
        if text:
            key = rendition.url, text
            kept[key] = known.get(key) or _read_media_playlist(text, rendition.url, url, playlist.variables)
            budget.spend(kept[key].weight)
    by_url = {own_url: each for (own_url, _), each in kept.items()}
    return _manifest(url, playlist.renditions, by_url, _Kept(kept))


def _read_media_playlist(text: bytes, url: str, parent_url: str, variables: Mapping[str, str]) -> MediaPlaylist:
    try:
        if not is_media_playlist(text):
            raise ManifestError("it is no media playlist")
        playlist = read_playlist(text, url, variables)
    except ManifestError as error:
        raise ManifestError(f"{_name(url, parent_url)}: {error}") from None
    assert isinstance(playlist, MediaPlaylist)
    return playlist


def _name(url: str, parent_url: str) -> str:
    return url.partition("?")[0].removeprefix(dirname(parent_url.partition("?")[0]) + "/")


def _manifest(
    url: str, renditions: Sequence[Rendition], playlists: Mapping[str, MediaPlaylist], kept: _Kept | None
) -> Manifest:
    live = not all(each.has_ended for each in playlists.values())
    described = list(_representations(url, renditions, live=live))
    periods = tuple(_periods(described, playlists, live=live))
    unlisted = Period("0", 0.0, None, (), tuple(described), remote=False)
    budget = WeightBudget(sum(each.weight for each in playlists.values()))
    budget.spend(REPRESENTATION_WEIGHT * sum(len(period.representations) for period in periods))
    warnings = [f"{each.id} could not be had" for each in described if playlists and each.playlist_url not in playlists]
    if assumed := [each.id for each, own in zip(described, renditions, strict=True) if own.bandwidth is None]:
        warnings.append(f"no bit rate is stated for {', '.join(assumed)}, so one is assumed")
    return Manifest(
        url=url,
        live=live,
        availability_start_time=NO_CLOCK,
        availability_end_time=math.inf,
        time_shift_buffer_depth=None,
        periods=periods or (unlisted,),
        sfd_url=None,
        vosm_url=None,
        pose_model_url=None,
        warnings=tuple(warnings),
        weight=math.ceil(budget.spent),
        playlist_urls=tuple(each.url for each in renditions) if kept else (),
        outline=kept if live else None,
    )


def _representations(url: str, renditions: Sequence[Rendition], *, live: bool) -> Iterator[Representation]:
    """Without their segments. Each is named by its playlist's path, which a viewer's token leaves as it is."""
    sets: dict[tuple[str, str], int] = {}
    names: list[str] = []
    for each in renditions:
        names.append(name := _name(each.url, url))
        yield Representation(
            id=name if names.count(name) == 1 else f"{name} ({names.count(name)})",
            adaptation_set=sets.setdefault((each.content_type, each.choice), len(sets)),
            content_type=each.content_type,
            codecs=each.codecs,
            bandwidth=each.bandwidth or _ASSUMED_BANDWIDTHS[each.content_type],
            width=each.width,
            height=each.height,
            frame_rate=each.frame_rate,
            region=None,
            dependency_ids=(),
            initialization=None,
            segments=None,
            availability_time_offset=0.0,
            is_main=each.is_default,
            playlist_url=each.url,
            series=f"{each.url.partition('?')[0]} {names.count(name)}" if live else "",
        )


def _periods(
    described: Sequence[Representation], playlists: Mapping[str, MediaPlaylist], *, live: bool
) -> Iterator[Period]:
    for number, stretches in sorted(_stretches(described, playlists, live=live).items()):
        # A live Period's start leaves the window, and its name must stay the same. So it counts from 0.
        start = 0 if live else stretches[0].start
        duration = None if live else sum(map(_ticks, stretches[0].segments)) / _TICKS
        representations = tuple(_with_segments(each, start) for each in stretches)
        yield Period(str(number), start / _TICKS, duration, (), representations, remote=False)


def _stretches(
    described: Sequence[Representation], playlists: Mapping[str, MediaPlaylist], *, live: bool
) -> dict[int, list[_Stretch]]:
    """By the number of their Period."""
    listed = [(each, own.segments) for each in described if (own := playlists.get(each.playlist_url)) and own.segments]
    has_maps = any(segment.initialization for _, segments in listed for segment in segments)
    # No playlist says how long the segments before its window were.
    assumed_ticks = round(min((each.target_duration for each in playlists.values()), default=0) * _TICKS)
    stretches = defaultdict(list)
    for each, segments in listed:
        start = segments[0].sequence_number * assumed_ticks if live else 0
        for number, group in groupby(segments, lambda segment: segment.discontinuity_number if has_maps else 0):
            stretches[number].append(stretch := _Stretch(each, start, list(group)))
            start += sum(map(_ticks, stretch.segments))
    return stretches


def _with_segments(stretch: _Stretch, period_start: int) -> Representation:
    runs, start, first = [], stretch.start, stretch.segments[0]
    for duration, alike in groupby(map(_ticks, stretch.segments)):
        runs.append(run := Run(start, duration, len(list(alike))))
        start += duration * run.count_
    timeline = Timeline(runs, _TICKS, period_start, first.sequence_number)
    segments = SegmentList(tuple(segment.address for segment in stretch.segments), timeline)
    return stretch.described._replace(initialization=first.initialization, segments=segments)


def _ticks(segment: Segment) -> int:
    return max(1, round(segment.duration * _TICKS))
