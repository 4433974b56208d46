"""From a manifest's bytes to its Periods and Representations."""

import hashlib
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import NamedTuple
from urllib.parse import urlsplit

from tiled_dash.geometry.layout import EQUIRECTANGULAR, PROJECTIONS
from tiled_dash.mpd import limits, omaf, xml
from tiled_dash.mpd.addressing import AddressReader, Inherited
from tiled_dash.mpd.cube_coverage import placed_by_coverage
from tiled_dash.mpd.limits import WeightBudget
from tiled_dash.mpd.outline import split_outline
from tiled_dash.mpd.xml import Element
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.presentation.model import (
    ExtensionProperty,
    Manifest,
    Period,
    Region,
    Representation,
    UtcTiming,
)
from tiled_dash.presentation.segments import SegmentTemplate
from tiled_dash.urls import resolve

SRD_SCHEME = "urn:mpeg:dash:srd:2014"
MOVING_SRD_SCHEME = "urn:mpeg:dash:srd:2016"
URL_QUERY_SCHEME = "urn:mpeg:dash:urlparam:2014"
TRICK_MODE_SCHEME = "http://dashif.org/guidelines/trickmode"
XLINK_HREF = "{http://www.w3.org/1999/xlink}href"
_MOST_CLOCKS = 8
_MOST_BASE_URLS = 16  # of one element
SIDE_FILES = ("SFD", "VOSM", "PoseModel")


class _Scope(NamedTuple):
    """What an element hands down. Each level is read once, however many Representations it has."""

    manifest_url: str
    base: str | None = None
    query: str = ""
    availability_time_offset: float = 0.0
    projection: str = EQUIRECTANGULAR

    def within(self, element: Element, budget: WeightBudget) -> "_Scope":
        base, offset = self.base, self.availability_time_offset
        if alternatives := list(self._base_urls(element, budget)):
            # A player may take any. One on another server never brings a request to the manifest's own.
            server = urlsplit(self.manifest_url).netloc
            base, stated = min(alternatives, key=lambda each: urlsplit(each[0]).netloc != server)
            offset += xml.attribute(stated, "availabilityTimeOffset", xml.offset) or 0.0
        query = "&".join(filter(None, [self.query, *_url_queries(element, self.manifest_url, budget)]))
        budget.spend_on_text(len(query))
        return _Scope(self.manifest_url, base, query, offset, omaf.projection(element) or self.projection)

    def _base_urls(self, element: Element, budget: WeightBudget) -> Iterator[tuple[str, Element]]:
        for stated in islice(xml.children(element, "BaseURL"), _MOST_BASE_URLS):
            reference = (stated.text or "").strip()
            budget.spend_on_text(len(self.base or "") + len(reference))
            yield resolve(self.base or self.manifest_url, reference), stated


class _Outline(NamedTuple):
    """What is needed to take a live Period's next version from this one."""

    key: tuple[object, ...]
    templates: tuple[tuple[int, ...], ...]
    """For each Representation, the positions of its SegmentTemplate elements among the Period's."""
    weight: float
    """Without the timelines."""
    warnings: tuple[str, ...]


def read_manifest(
    data: bytes, url: str, earlier: Manifest | None = None, *, with_next_segment: bool = False
) -> Manifest:
    """Read a manifest as if it came from `url`. Nothing is fetched.

    An `earlier` version only saves work: of a live Period that has the same outline, just the timelines are read.
    `with_next_segment` adds the segment that a live timeline will list next, which can be fetched before any player
    has heard of it.
    """
    root = limits.parse_within_limits(data)
    elements = list(xml.children(root, "Period"))
    if not elements:
        raise xml.error_at(root, "it has no Period")
    live = root.get("type", "").strip() == "dynamic"
    depth = xml.attribute(root, "timeShiftBufferDepth", xml.duration)
    warnings: list[str] = []
    budget = WeightBudget()
    will_grow = with_next_segment and live and _update_period(root) is not None
    known = {
        period.outline.key: period
        for period in (earlier.periods if earlier else ())
        if isinstance(period.outline, _Outline)
    }
    try:
        url = resolve(url, "")
        spans = _period_spans(root, elements)
        scope = _Scope(url).within(root, budget)
        periods = []
        for element, (start, duration) in zip(elements, spans, strict=True):
            grows = will_grow and element is elements[-1] and duration is None
            addresses = AddressReader(duration, live, budget, warnings, grows=grows)
            key = _outline_key(element, scope, start, duration) if live else None
            if key and key in known:
                periods.append(_with_new_timelines(known[key], element, addresses, budget, warnings))
            else:
                periods.append(_read_period(element, scope, start, duration, key, addresses, budget, warnings))
        sfd_url, vosm_url, pose_model_url = (_side_file(root, name, url) for name in SIDE_FILES)
    except ValueError as error:
        raise ManifestError(f"the manifest has a malformed URL: {error}") from None
    return Manifest(
        url=url,
        live=live,
        minimum_update_period=_update_period(root),
        utc_timings=tuple(islice(_utc_timings(root, url), _MOST_CLOCKS)),
        availability_start_time=xml.attribute(root, "availabilityStartTime", xml.date) or 0.0,
        availability_end_time=xml.attribute(root, "availabilityEndTime", xml.date) or math.inf,
        time_shift_buffer_depth=None if depth is None else float(depth),
        periods=tuple(periods),
        sfd_url=sfd_url,
        vosm_url=vosm_url,
        pose_model_url=pose_model_url,
        warnings=tuple(dict.fromkeys(warnings)),
        weight=math.ceil(budget.spent),
    )


def _update_period(root: Element) -> float | None:
    """A malformed one is no reason to refuse a manifest."""
    with suppress(ValueError, OverflowError):
        return float(xml.duration(root.get("minimumUpdatePeriod", "").strip()))
    return None


def _utc_timings(root: Element, manifest_url: str) -> Iterator[UtcTiming]:
    for element in xml.children(root, "UTCTiming"):
        if scheme := re.fullmatch(r"urn:mpeg:dash:utc:([a-z-]+):201[24]", element.get("schemeIdUri", "").strip()):
            for value in element.get("value", "").split():
                with suppress(ValueError):
                    yield UtcTiming(scheme[1], resolve(manifest_url, value) if "http" in scheme[1] else value)


def _period_spans(root: Element, periods: list[Element]) -> list[tuple[Fraction, Fraction | None]]:
    total = xml.attribute(root, "mediaPresentationDuration", xml.duration)
    starts = [xml.attribute(period, "start", xml.duration) for period in periods]
    durations = [xml.attribute(period, "duration", xml.duration) for period in periods]
    starts[0] = starts[0] or Fraction(0)
    for index in range(1, len(periods)):
        before, length = starts[index - 1], durations[index - 1]
        if starts[index] is None and before is not None and length is not None:
            starts[index] = before + length
    # Backwards from the end, for what follows a remote Period of unknown length.
    spans, end = [], total
    for start, length in zip(reversed(starts), reversed(durations), strict=True):
        if start is None and end is not None and length is not None:
            start = end - length
        if length is None and start is not None and end is not None:
            # A clip cut from a live stream keeps its Period's start, and gives only its own length.
            length = end - start if end > start or len(periods) > 1 else end
        spans.append((start or Fraction(0), length))
        end = start
    return spans[::-1]


def has_main_role(adaptation_set: Element) -> bool:
    return any(role.get("value") == "main" for role in xml.children(adaptation_set, "Role"))


def _outline_key(
    period: Element, scope: _Scope, start: Fraction, duration: Fraction | None
) -> tuple[object, ...] | None:
    """All that a Period's reading depends on but its templates' timelines. None for one that lists its URLs."""
    outline, _ = split_outline(limits.text_of(period))
    return None if b"SegmentList" in outline else (hashlib.sha256(outline).digest(), scope, start, duration)


def _with_new_timelines(
    earlier: Period, period: Element, addresses: AddressReader, budget: WeightBudget, warnings: list[str]
) -> Period:
    outline = earlier.outline
    assert isinstance(outline, _Outline)
    budget.spend(outline.weight)
    warnings += outline.warnings
    templates = list(period.iter("{*}SegmentTemplate"))
    representations = []
    for described, positions in zip(earlier.representations, outline.templates, strict=True):
        if isinstance(old := described.segments, SegmentTemplate):
            timeline = addresses.template_timeline(Inherited([templates[position] for position in positions]))
            representations.append(described._replace(segments=SegmentTemplate(old.literals, old.variables, timeline)))
        else:
            representations.append(described)
    return replace(earlier, representations=tuple(representations))


def _read_period(
    period: Element,
    outer: _Scope,
    start: Fraction,
    duration: Fraction | None,
    outline_key: tuple[object, ...] | None,
    addresses: AddressReader,
    budget: WeightBudget,
    warnings: list[str],
) -> Period:
    spent_before, warned_before = budget.spent, len(warnings)
    remote = period.get(XLINK_HREF) is not None
    if remote:
        warnings.append(f"the remote Period {period.get(XLINK_HREF)!r} is not fetched")
    budget.spend(limits.REPRESENTATION_WEIGHT)
    period_scope = outer.within(period, budget)
    regions, representations, sources, centres = [], [], [], {}
    for position, adaptation_set in enumerate(xml.children(period, "AdaptationSet")):
        budget.spend(1)
        if next(xml.descriptors(adaptation_set, TRICK_MODE_SCHEME), None) is not None:
            warnings.append("an AdaptationSet for trick play is cached, but not prefetched")
            continue
        set_scope = period_scope.within(adaptation_set, budget)
        set_region = _region(adaptation_set, warnings)
        regions.append(set_region)
        if centre := omaf.coverage_centre(adaptation_set):
            centres[position] = centre
        extension = _extension_property(adaptation_set)
        set_ranking = omaf.quality_ranking(adaptation_set)
        is_main = has_main_role(adaptation_set)
        budget.spend(len(extension.entries) if extension else 0)
        for element in xml.children(adaptation_set, "Representation"):
            region = _region(element, warnings) or set_region
            regions.append(region)
            scope = set_scope.within(element, budget)
            levels = element, adaptation_set, period
            initialization, segments, offset = addresses.read(levels, scope.base, scope.manifest_url, scope.query)
            sources.append(addresses.source(levels).elements if outline_key else ())
            offset += scope.availability_time_offset
            common = Inherited((element, adaptation_set))
            ranking, projection = omaf.quality_ranking(element), scope.projection
            if projection not in PROJECTIONS:
                warnings.append(f"no viewport is read from a {projection} projection: each track is followed by itself")
            representations.append(
                Representation(
                    id=element.get("id", ""),
                    adaptation_set=position,
                    content_type=adaptation_set.get("contentType")
                    or (common.get("mimeType", str) or "").partition("/")[0],
                    codecs=common.get("codecs", str) or "",
                    bandwidth=xml.attribute(element, "bandwidth", xml.whole_number) or 0,
                    width=common.get("width", xml.whole_number) or 0,
                    height=common.get("height", xml.whole_number) or 0,
                    frame_rate=_frame_rate(common.get("frameRate", str) or ""),
                    region=region,
                    dependency_ids=tuple(element.get("dependencyId", "").split()),
                    initialization=initialization,
                    segments=segments,
                    availability_time_offset=offset,
                    extension=extension,
                    quality_ranking=set_ranking if ranking is None else ranking,
                    projection=projection,
                    is_main=is_main,
                )
            )
            _weigh(representations[-1], budget)
    representations = placed_by_coverage(representations, centres)
    regions += [each.region for each in representations]
    outline = None
    if outline_key:
        positions = {template: position for position, template in enumerate(period.iter("{*}SegmentTemplate"))}
        templates = tuple(tuple(positions[each] for each in source if each in positions) for source in sources)
        weight = budget.spent - spent_before - addresses.timeline_weight
        outline = _Outline(outline_key, templates, weight, tuple(dict.fromkeys(warnings[warned_before:])))
    return Period(
        id=period.get("id", ""),
        start=float(start),
        duration=None if duration is None else float(duration),
        regions=tuple(dict.fromkeys(region for region in regions if region)),
        representations=tuple(representations),
        remote=remote,
        outline=outline,
    )


def _weigh(described: Representation, budget: WeightBudget) -> None:
    budget.spend(limits.REPRESENTATION_WEIGHT + len(described.dependency_ids) // 4)
    budget.spend_on_text(len(described.id) + len(described.codecs) + len(described.content_type))


def _frame_rate(text: str) -> float:
    """A malformed one is no reason to refuse a manifest."""
    match = re.fullmatch(r"([0-9]{1,9})(?:/([1-9][0-9]{0,8}))?", text)
    return int(match[1]) / int(match[2] or 1) if match else 0.0


def _extension_property(adaptation_set: Element) -> ExtensionProperty | None:
    for descriptor in xml.children(adaptation_set, "EssentialProperty"):
        namespace, _, name = descriptor.get("schemeIdUri", "").rpartition(":")
        if namespace == xml.NAMESPACE:
            entries = tuple(
                {str(key): str(value) for key, value in each.items()} for each in xml.children(descriptor, "*")
            )
            return ExtensionProperty(name, descriptor.get("value", ""), entries)
    return None


def _region(element: Element, warnings: list[str]) -> Region | None:
    if any(True for _ in xml.descriptors(element, MOVING_SRD_SCHEME)):
        warnings.append("a moving region (SRD 2016) is not treated as a tile")
    descriptor = next(xml.descriptors(element, SRD_SCHEME), None)
    return None if descriptor is None else xml.attribute(descriptor, "value", spatial_relationship)


def spatial_relationship(text: str) -> Region:
    values: Sequence[int] = [xml.whole_number(value) for value in text.split(",")]
    if len(values) not in (5, 7, 8):
        raise ValueError(text)
    return Region(*values[:7])


def _url_queries(element: Element, manifest_url: str, budget: WeightBudget) -> Iterator[str]:
    """What Annex I has the player add to each segment's query."""
    for descriptor in xml.descriptors(element, URL_QUERY_SCHEME):
        for info in xml.children(descriptor, "UrlQueryInfo"):
            inherited = urlsplit(manifest_url).query if info.get("useMPDUrlQuery") in ("true", "1") else ""
            whole = "&".join(filter(None, [inherited, info.get("queryString", "")]))
            values = dict(pair.partition("=")[::2] for pair in whole.split("&"))
            pieces = re.split(r"\$query:([^$]*)\$", info.get("queryTemplate", "$querypart$"))
            budget.spend(1)
            budget.spend_on_text(len(whole) * (len(pieces) // 2 + "".join(pieces).count("$querypart$")))
            query = "".join(
                values.get(piece, "") if position % 2 else piece.replace("$querypart$", whole)
                for position, piece in enumerate(pieces)
            )
            if query:
                yield resolve("http://host/", f"?{query}").partition("?")[2]


def _side_file(root: Element, name: str, manifest_url: str) -> str | None:
    paths = (element.get("path") for element in root.iter(f"{{*}}{name}"))
    return next((resolve(manifest_url, path) for path in paths if path), None)
