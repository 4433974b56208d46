"""Series of segments, which stay the same while the manifests that list them differ."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from urllib.parse import unquote

from tiled_dash.mpd.segments import SegmentTemplate
from tiled_dash.video import Stage, TiledVideo, Track

_DIGITS = re.compile("[0-9]+")


class Numbering(NamedTuple):
    """A segment's $Number$ or $Time$, and when it is complete."""

    step: int
    value: int
    seconds_per_unit: float
    time: float
    duration: float


def series_of(track: Track) -> str:
    """The same for a track in any version of a manifest, whatever its tokens and its window."""
    if isinstance(track.segments, SegmentTemplate):
        return "$".join(track.segments.literals).partition("?")[0]
    folder, _, name = track.segments.address(0).url.partition("?")[0].rpartition("/")
    return f"{folder}/{_DIGITS.sub('$', name)} {track.representation.id}"


def uniform_query(stages: Sequence[Stage]) -> str | None:
    """The query of all the segments' URLs. None if they differ."""
    queries = set()
    for track in (track for stage in stages for track in stage.tracks):
        indexes = range(min(2, len(track.steps)))
        queries |= {track.segments.address(index).url.partition("?")[2] for index in indexes}
    return None if len(queries) > 1 else next(iter(queries), "")


def numbering_of(video: TiledVideo, track: Track, now: float) -> Numbering | None:
    """Of the track's newest segment. None if its segments are not numbered."""
    segments, start_time = track.segments, video.manifest.availability_start_time
    if not isinstance(segments, SegmentTemplate):
        return None
    timeline = segments.timeline
    step = track.steps[-1] - timeline.unlisted
    if timeline.endless:
        step = max(track.first_step, track.step_at(now - start_time) - 1)
    index, duration = step - track.first_step, track.duration(step)
    time = start_time + track.start(step) + duration
    if segments.variables[0].name == "Number":
        return Numbering(step, timeline.number(index), duration, time, duration)
    return Numbering(step, timeline.ticks(index), 1 / timeline.timescale, time, duration)


def timing_of(video: TiledVideo) -> list[object]:
    """All that says which segments a live manifest has, and when."""
    manifest = video.manifest
    facts: list[object] = [manifest.availability_start_time, manifest.availability_end_time]
    facts += [manifest.time_shift_buffer_depth, manifest.minimum_update_period]
    for stage in video.playable_stages:
        facts += [stage.key, *((track.steps, track.segments.timeline.ticks(0)) for track in stage.tracks)]
    return facts


class SeriesMatcher:
    """Knows every URL that these Periods' tracks have or could have, in or out of a live window."""

    def __init__(self, stages: Iterable[Stage]) -> None:
        self._listed: set[str] = set()
        self._patterns: dict[str, set[str]] = {}
        for track in (track for stage in stages for track in stage.tracks):
            if initialization := track.representation.initialization:
                self._listed.add(_path(initialization.url))
            if isinstance(track.segments, SegmentTemplate):
                literals = _path("\0".join(track.segments.literals)).split("\0")
                shape = _DIGITS.sub("0", "0".join(literals))
                self._patterns.setdefault(shape, set()).add("[0-9]+".join(map(re.escape, literals)))
            else:
                self._listed |= {_path(address.url) for address in track.segments.addresses}

    def matches(self, url: str) -> bool:
        path = _path(url)
        patterns = self._patterns.get(_DIGITS.sub("0", path), ())
        return path in self._listed or any(re.fullmatch(pattern, path) for pattern in patterns)


def _path(url: str) -> str:
    return unquote(url.partition("?")[0])
