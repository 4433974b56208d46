"""Series of segments, which stay the same while the manifests that list them differ."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from urllib.parse import unquote

from tiled_dash.presentation.segments import SegmentTemplate
from tiled_dash.video import TiledPeriod, TiledVideo, Track

_DIGITS = re.compile("[0-9]+")
_AROUND_LAST_NUMBER = re.compile(r"(.*[^0-9])[0-9]+([^0-9/]*\.\w+)")


class Numbering(NamedTuple):
    """A segment's $Number$ or $Time$, and when it is complete."""

    segment_index: int
    value: int
    seconds_per_unit: float
    time: float
    duration: float


def series_of(track: Track) -> str:
    """The same for a track in any version of a manifest, whatever its tokens and its window."""
    if track.representation.series:
        return track.representation.series
    if isinstance(track.segments, SegmentTemplate):
        return "$".join(track.segments.literals).partition("?")[0]
    folder, _, name = track.segments.address(0).url.partition("?")[0].rpartition("/")
    return f"{folder}/{_DIGITS.sub('$', name)} {track.representation.id}"


def uniform_query(periods: Sequence[TiledPeriod]) -> str | None:
    """The query of all the segments' URLs. None if they differ."""
    queries = set()
    for track in (track for period in periods for track in period.tracks):
        if isinstance(track.segments, SegmentTemplate) and "?" not in "".join(track.segments.literals):
            queries.add("")
            continue
        indexes = range(min(2, len(track.segment_indices)))
        queries |= {track.segments.address(index).url.partition("?")[2] for index in indexes}
    return None if len(queries) > 1 else next(iter(queries), "")


def numbering_of(video: TiledVideo, track: Track, now: float) -> Numbering | None:
    """Of the track's newest segment. None if its segments are not numbered."""
    segments, start_time = track.segments, video.manifest.availability_start_time
    if not isinstance(segments, SegmentTemplate):
        return None
    timeline = segments.timeline
    segment_index = track.segment_indices[-1] - timeline.unlisted
    if timeline.endless:
        segment_index = max(track.first_segment_index, track.segment_index_at(now - start_time) - 1)
    index = segment_index - track.first_segment_index
    duration = track.duration(segment_index)
    time = start_time + track.start(segment_index) + duration
    if segments.variables[0].name == "Number":
        return Numbering(segment_index, timeline.number(index), duration, time, duration)
    return Numbering(segment_index, timeline.ticks(index), 1 / timeline.timescale, time, duration)


def timing_of(video: TiledVideo) -> list[object]:
    """All that says which segments a live manifest has, and when."""
    manifest = video.manifest
    facts: list[object] = [manifest.availability_start_time, manifest.availability_end_time]
    facts += [manifest.time_shift_buffer_depth, manifest.minimum_update_period]
    for period in video.playable_periods:
        facts += [period.key, *((track.segment_indices, track.segments.timeline.ticks(0)) for track in period.tracks)]
    return facts


class SeriesMatcher:
    """Knows every URL that these Periods' tracks have or could have, in or out of a live window."""

    def __init__(self, periods: Iterable[TiledPeriod]) -> None:
        self._listed: set[str] = set()
        self._patterns: dict[str, set[str]] = {}
        for track in (track for period in periods for track in period.tracks):
            if initialization := track.representation.initialization:
                self._listed.add(_path(initialization.url))
            if isinstance(track.segments, SegmentTemplate):
                self._add_pattern(_path("\0".join(track.segments.literals)).split("\0"))
                continue
            self._listed |= {_path(address.url) for address in track.segments.addresses}
            # A playlist has forgotten what has left its window. Only names that count can be used again.
            newest = _path(track.segments.addresses[-1].url)
            if track.representation.series and (counted := _AROUND_LAST_NUMBER.fullmatch(newest)):
                self._add_pattern(counted.groups())

    def _add_pattern(self, literals: Sequence[str]) -> None:
        shape = _DIGITS.sub("0", "0".join(literals))
        self._patterns.setdefault(shape, set()).add("[0-9]+".join(map(re.escape, literals)))

    def matches(self, url: str) -> bool:
        path = _path(url)
        patterns = self._patterns.get(_DIGITS.sub("0", path), ())
        return path in self._listed or any(re.fullmatch(pattern, path) for pattern in patterns)


def _path(url: str) -> str:
    return unquote(url.partition("?")[0])
