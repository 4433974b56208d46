"""Reading SegmentTemplate, SegmentList and SegmentBase, each of which inherits from the levels above."""

import hashlib
import math
import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import TypeVar

from tiled_dash.mpd import limits, xml
from tiled_dash.mpd.limits import WeightBudget
from tiled_dash.mpd.xml import Element
from tiled_dash.presentation.segments import Address, SegmentBase, SegmentList, Segments, SegmentTemplate, Variable
from tiled_dash.presentation.timeline import ENDLESS, Run, Timeline
from tiled_dash.urls import resolve

T = TypeVar("T")

_KINDS = ("SegmentTemplate", "SegmentList", "SegmentBase")
IDENTIFIER = re.compile(r"\$(?:(RepresentationID|Number|Time|Bandwidth)(?:%0?(\d{1,2})?[diu])?)?\$")
_PLACEHOLDER = "__viewahead_variable__"  # stands for $Number$ or $Time$ while the URL is resolved


class Inherited:
    """One kind of element at each level that has it, innermost first."""

    def __init__(self, elements: Sequence[Element]) -> None:
        self.elements = elements

    def get(self, name: str, convert: Callable[[str], T]) -> T | None:
        for element in self.elements:
            if element.get(name) is not None:
                return xml.attribute(element, name, convert)
        return None


class AddressReader:
    """Reads the segments of one Period's Representations."""

    def __init__(
        self, duration: Fraction | None, live: bool, budget: WeightBudget, warnings: list[str], *, grows: bool
    ) -> None:
        """If the Period `grows`, each template's timeline gets the segment that the next version will list."""
        self._duration, self._live, self._budget, self._warnings = duration, live, budget, warnings
        self._grows = grows
        self._children = cache(_children)  # every Representation asks about the levels above it
        self._extended = cache(Timeline.with_next_segment)
        self._digest = cache(_digest)
        self._timelines: dict[tuple[object, ...], Timeline] = {}
        self.timeline_weight = 0.0

    def source(self, levels: Sequence[Element]) -> Inherited:
        """The elements that address a Representation's segments."""
        found = self._addressing(levels)
        return Inherited([element for element in found if xml.name_of(element) == xml.name_of(found[0])])

    def _addressing(self, levels: Sequence[Element]) -> list[Element]:
        return [element for level in levels for element in self._children(level, *_KINDS)[: len(_KINDS)]]

    def read(
        self, levels: Sequence[Element], base: str | None, manifest_url: str, query: str
    ) -> tuple[Address | None, Segments | None, float]:
        """Initialization, segments and availabilityTimeOffset. `levels` runs from Representation to Period."""
        found, source = self._addressing(levels), self.source(levels)
        kind = xml.name_of(found[0]) if found else "SegmentBase"

        def locate(reference: str) -> str:
            url = resolve(base or manifest_url, reference)
            self._budget.spend_on_text(max(len(url), len(base or "") + len(reference)) + len(query))
            return f"{url}{'&' if '?' in url else '?'}{query}" if query else url

        initialization = None
        if (pattern := source.get("initialization", str)) is not None:
            initialization = Address(locate(self._fill(pattern, levels[0])[0]))
        elif elements := self._inherited(found, "Initialization"):
            initialization = Address(
                locate(elements[0].get("sourceURL", "")), xml.attribute(elements[0], "range", xml.byte_range)
            )

        segments: Segments | None = None
        if kind == "SegmentTemplate" and (media := source.get("media", str)) is not None:
            segments = self._template(source, media, levels[0], locate)
        elif kind == "SegmentList":
            entries = self._inherited(source.elements, "SegmentURL")
            self._budget.spend(len(entries))
            addresses = tuple(
                Address(locate(entry.get("media", "")), xml.attribute(entry, "mediaRange", xml.byte_range))
                for entry in entries
            )
            timeline = self._timeline(source, len(addresses))
            segments = SegmentList(addresses[: timeline.count], timeline)
        elif base is not None and not base.endswith("/"):
            index_range = source.get("indexRange", xml.byte_range)
            whole = Address(locate(""))
            segments = (
                SegmentBase(whole.url, index_range) if index_range else SegmentList((whole,), self._whole_period())
            )
        return initialization, segments, source.get("availabilityTimeOffset", xml.offset) or 0.0

    def _inherited(self, elements: Sequence[Element], name: str) -> list[Element]:
        """The children by this name of the innermost element that has any."""
        return next((found for element in elements if (found := self._children(element, name))), [])

    def _fill(self, pattern: str, representation: Element) -> tuple[str, list[Variable]]:
        self._budget.spend(pattern.count("$") // 16)
        self._budget.spend_on_text(
            len(pattern) + pattern.count("$RepresentationID") * len(representation.get("id", ""))
        )
        variables: list[Variable] = []

        def substitute(match: re.Match[str]) -> str:
            name, width = match[1], int(match[2] or 0)
            if name is None:
                return "$"
            if name == "RepresentationID":
                return representation.get("id", "")
            if name == "Bandwidth":
                return str(xml.attribute(representation, "bandwidth", xml.whole_number) or 0).zfill(width)
            variables.append(Variable(name, width))
            return _PLACEHOLDER

        if "$" in IDENTIFIER.sub("", pattern):
            self._warnings.append(
                f"the template {pattern!r} has a '$' that starts no known identifier; it is kept as text"
            )
        return IDENTIFIER.sub(substitute, pattern), variables

    def _template(
        self, source: Inherited, media: str, representation: Element, locate: Callable[[str], str]
    ) -> Segments:
        filled, variables = self._fill(media, representation)
        if len(variables) > limits.MAX_VARIABLES:
            raise xml.error_at(source.elements[0], f"it has more than the limit of {limits.MAX_VARIABLES} variables")
        literals = tuple(locate(filled).split(_PLACEHOLDER))
        if len(literals) != len(variables) + 1:
            raise xml.error_at(source.elements[0], "its media loses its variable when resolved")
        if not variables:
            return SegmentList((Address(literals[0]),), self._whole_period())
        return SegmentTemplate(literals, tuple(variables), self.template_timeline(source))

    def template_timeline(self, source: Inherited) -> Timeline:
        first = source.get("startNumber", xml.whole_number)
        last = source.get("endNumber", xml.whole_number)
        first = 1 if first is None else first
        timeline = self._timeline(source, None if last is None else max(0, last - first + 1), first)
        return self._extended(timeline) if self._grows and timeline.count and not timeline.endless else timeline

    def _whole_period(self, number: int = 1) -> Timeline:
        return Timeline([Run(0, max(1, round((self._duration or 1) * 1000)), 1, number)], 1000)

    def _timeline(self, source: Inherited, limit: int | None, first: int = 1) -> Timeline:
        timescale = source.get("timescale", xml.positive_number) or 1
        offset = source.get("presentationTimeOffset", xml.whole_number) or 0
        explicit = self._inherited(source.elements, "SegmentTimeline")
        duration = None if explicit else source.get("duration", xml.positive_number)
        # By its text, since packagers write the same timeline out for every tile.
        key = (self._digest(explicit[0]) if explicit else duration, timescale, offset, limit, first)
        if key not in self._timelines:
            end = None if self._duration is None else offset + self._duration * timescale
            if explicit:
                runs = self._runs(explicit[0], end)
            elif duration is None:
                if limit is not None and limit > 1:
                    raise xml.error_at(
                        source.elements[0], "it has several segments but neither a duration nor a SegmentTimeline"
                    )
                return self._whole_period(first)
            elif limit is not None and (end is None or xml.name_of(source.elements[0]) == "SegmentList"):
                runs = [Run(offset, duration, limit)]
            else:
                runs = [Run(offset, duration, self._count_until(end, offset, duration, source.elements[0]))]
            self._timelines[key] = Timeline(_first_segments(runs, limit), timescale, offset, first)
            if self._timelines[key].count > limits.MAX_SEGMENTS:
                raise xml.error_at(
                    source.elements[0], f"it has more than the limit of {limits.MAX_SEGMENTS:,} segments"
                )
        return self._timelines[key]

    def _runs(self, timeline: Element, end: Fraction | None) -> list[Run]:
        entries = self._children(timeline, "S")
        self._budget.spend(weight := limits.TIMELINE_ENTRY_WEIGHT * len(entries))
        self.timeline_weight += weight
        runs, time = [], 0
        for position, entry in enumerate(entries):
            start = xml.attribute(entry, "t", xml.whole_number)
            duration = xml.attribute(entry, "d", xml.positive_number)
            if duration is None:
                raise xml.error_at(entry, "it has no duration d")
            time = time if start is None else start
            count = (xml.attribute(entry, "r", xml.integer) or 0) + 1
            if count <= 0:
                following = (
                    xml.attribute(entries[position + 1], "t", xml.whole_number) if position + 1 < len(entries) else None
                )
                count = self._count_until(end if following is None else Fraction(following), time, duration, entry)
            runs.append(Run(time, duration, count, xml.attribute(entry, "n", xml.whole_number)))
            time += duration * count
        return runs

    def _count_until(self, end: Fraction | None, start: int, duration: int, element: Element) -> int:
        if end is not None:
            return max(0, math.ceil((end - start) / duration))
        if self._live:
            return ENDLESS
        raise xml.error_at(element, "its segments never end: neither the Period nor the MPD has a duration")


def _children(element: Element, *names: str) -> list[Element]:
    return list(element.iterchildren(*(f"{{*}}{name}" for name in names)))


def _digest(element: Element) -> bytes:
    return hashlib.sha256(limits.text_of(element)).digest()


def _first_segments(runs: list[Run], limit: int | None) -> list[Run]:
    if limit is None:
        return runs
    kept = []
    for run in runs:
        kept.append(run._replace(count_=min(run.count_, limit)))
        limit -= kept[-1].count_
    return kept
