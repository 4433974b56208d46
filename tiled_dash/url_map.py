"""From a URL back to the Period, track and segment that it names."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple
from urllib.parse import unquote

from tiled_dash.presentation.segments import MAX_DIGITS, Address, ByteRange, FileRanges, SegmentList, SegmentTemplate
from tiled_dash.video import INITIALIZATION, TiledPeriod, TiledVideo, Track

_DIGITS = "0123456789"
_DIGIT_RUN = re.compile("[0-9]+")


class LocatedSegment(NamedTuple):
    period: TiledPeriod
    track: Track
    segment_index: int
    query: str | None = None
    """The request's query, where it is not the manifest's own: a token, say."""


class _TemplateEntry(NamedTuple):
    """A template with one variable, and the digits that its own text puts on either side of it."""

    period: TiledPeriod
    track: Track
    template: SegmentTemplate
    digits_before: str
    digits_after: str


class UrlMap:
    """Takes the same time however many tiles and segments the video has."""

    def __init__(self, video: TiledVideo) -> None:
        self._listed: dict[tuple[str, ByteRange | None], LocatedSegment] = {}
        self._templates: dict[tuple[str, str], list[_TemplateEntry]] = {}
        self._ranged: dict[str, list[tuple[TiledPeriod, Track, FileRanges]]] = {}
        self._irregular: dict[str, list[tuple[TiledPeriod, Track, SegmentTemplate]]] = {}
        """Templates with several variables, by what precedes the first run of digits that varies."""
        self._listed_count = 0
        self._has_queries = False
        self.folders: set[str] = set()
        """Every URL of the video starts with one of these, once its escapes are decoded."""
        for period in video.periods:
            for track in period.tracks:
                self._add(period, track)

    def _add(self, period: TiledPeriod, track: Track) -> None:
        if track.representation.initialization:
            self._add_listed(track.representation.initialization, LocatedSegment(period, track, INITIALIZATION))
        segments = track.segments
        if isinstance(segments, SegmentList) and isinstance(ranges := segments.addresses, FileRanges):
            self._add_folder(ranges.url)
            for url in {ranges.url, ranges.url.partition("?")[0]}:
                self._ranged.setdefault(unquote(url), []).append((period, track, ranges))
            return
        if isinstance(segments, SegmentList):
            for segment_index, address in zip(track.segment_indices, segments.addresses, strict=False):
                self._add_listed(address, LocatedSegment(period, track, segment_index))
            return
        self._add_folder(segments.literals[0])
        self._has_queries |= any("?" in literal for literal in segments.literals)
        if len(segments.variables) > 1:
            self._irregular.setdefault(segments.literals[0].rstrip(_DIGITS), []).append((period, track, segments))
            return
        before, after = segments.literals
        head = unquote(before)
        for tail in {unquote(after), unquote(after if "?" in before else after.partition("?")[0])}:
            key = head.rstrip(_DIGITS), tail.lstrip(_DIGITS)
            entry = _TemplateEntry(period, track, segments, head[len(key[0]) :], tail[: len(tail) - len(key[1])])
            self._templates.setdefault(key, []).append(entry)

    def _add_folder(self, url: str) -> None:
        self.folders.add(_folder(url))
        self._has_queries |= "?" in url

    def _add_listed(self, address: Address, located: LocatedSegment) -> None:
        self._add_folder(address.url)
        self._listed_count += 1
        self._listed.setdefault((unquote(address.url.partition("?")[0]), address.byte_range), located)
        if "?" in address.url:
            self._listed.setdefault((unquote(address.url), address.byte_range), located)

    def __len__(self) -> int:
        return self._listed_count + len(self._ranged) + len(self._templates) + len(self._irregular)

    def names(self, url: str) -> bool:
        """Whether the URL, or some range of it, is one of the video's."""
        return unquote(url.partition("?")[0]) in self._files or self.locate(url) is not None

    @cached_property
    def _files(self) -> set[str]:
        return {url for url, _ in self._listed} | set(self._ranged)

    def lists_ranges_of(self, url: str) -> bool:
        """Whether segments are ranges of this file. The URL has no query."""
        return unquote(url) in self._ranged or unquote(url) in self._files_of_ranges

    @cached_property
    def _files_of_ranges(self) -> set[str]:
        return {url for (url, span), each in self._listed.items() if span and each.segment_index != INITIALIZATION}

    def locate(self, url: str, byte_range: ByteRange | None = None) -> LocatedSegment | None:
        path, _, query = url.partition("?")
        found = self._find(url, byte_range) or (self._find(path, byte_range) if query else None)
        if found is None or not (query or self._has_queries):
            return found
        own = found.track.address(found.segment_index)
        return found if own and own.url.partition("?")[2] == query else found._replace(query=query)

    def _find(self, url: str, byte_range: ByteRange | None) -> LocatedSegment | None:
        plain = unquote(url)
        if listed := self._listed.get((plain, byte_range)):
            return listed
        if (whole := self._listed.get((plain, None))) and not _is_read_progressively(whole, byte_range):
            return whole
        for period, track, ranges in self._ranged.get(plain, ()):
            if byte_range and (index := ranges.index_of(byte_range)) is not None:
                return LocatedSegment(period, track, track.first_segment_index + index)
        for head, digits, tail in _around_digits(plain):
            for period, track, template, before, after in self._templates.get((head, tail), ()):
                if digits.startswith(before) and digits.endswith(after):
                    index = template.index_of(digits[len(before) : len(digits) - len(after)])
                    if index is not None:
                        return LocatedSegment(period, track, track.first_segment_index + index)
        return self._find_irregular(url) if self._irregular else None

    def _find_irregular(self, url: str) -> LocatedSegment | None:
        """Not by a regular expression, which takes exponential time over variables that stand side by side."""
        for run in _DIGIT_RUN.finditer(url):
            for period, track, template in self._irregular.get(url[: run.start()], ()):
                digits = url[len(template.literals[0]) : run.end()][:MAX_DIGITS]
                for length in range(len(digits), 0, -1):
                    index = template.index_of(digits[:length])
                    if index is not None and template.address(index).url == url:
                        return LocatedSegment(period, track, track.first_segment_index + index)
        return None


def _is_read_progressively(whole: LocatedSegment, byte_range: ByteRange | None) -> bool:
    """A track that is one file without an index has no segments for a range to be part of."""
    is_closed = byte_range is not None and byte_range[1] >= 0
    return is_closed and whole.segment_index != INITIALIZATION and len(whole.track.segment_indices) == 1


def _around_digits(url: str) -> Iterator[tuple[str, str, str]]:
    """Each run of digits with the text on either side, from the last: a variable is mostly near the end."""
    for run in _DIGIT_RUN.finditer(url[::-1]):
        start, end = len(url) - run.end(), len(url) - run.start()
        yield url[:start], url[start:end], url[end:]


def _folder(url: str) -> str:
    path = unquote(url.partition("?")[0])
    return path[: path.rfind("/") + 1]
