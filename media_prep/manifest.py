"""The manifest of a prepared video."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate, groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
from lxml import etree

from media_prep.audio.encoding import SAMPLE_RATE, EncodedAudio
from media_prep.audio.tracks import AudioTrack
from media_prep.encoding.plan import MODELS, EncodingPlan, Rendition, Span
from media_prep.source.projection import Area
from tiled_dash import mp4
from tiled_dash.mpd.reader import SRD_SCHEME
from tiled_dash.mpd.xml import NAMESPACE, Element, children
from tiled_dash.presentation.model import (
    CUBE_HALVES,
    CUBE_IN_HALVES,
    CUBE_IN_QUARTER_FACES,
    HALF_SIZE_TILE,
    MICRO_MODELS,
    TINY_TILES,
)

Sizes = Mapping[str, Sequence[int]]
"""The bytes in each segment of each rendition."""

FORMAT_SCHEME, FORMAT_VERSION = f"{NAMESPACE}:prepared", 1
_DASH, _OMAF = "urn:mpeg:dash:schema:mpd:2011", "urn:mpeg:mpegI:omaf:2017"
_BUFFERED_SEGMENTS = 2
_FILES = {"initialization": "$RepresentationID$/init.mp4", "media": "$RepresentationID$/$Number$.m4s"}


class ModelListing(NamedTuple):
    """The micro-models of one Period."""

    first_number: int
    segments_served: int
    """By each model."""
    measures: Sequence[Mapping[str, str]]
    """For each segment."""


def new_manifest(plan: EncodingPlan, kind: str) -> Element:
    root = etree.Element(f"{{{_DASH}}}MPD", nsmap={None: _DASH, "omaf": _OMAF, "viewahead": NAMESPACE})  # type: ignore[dict-item]
    root.set("profiles", "urn:mpeg:dash:profile:isoff-live:2011")
    root.set("type", kind)
    root.set("minBufferTime", iso_duration(_BUFFERED_SEGMENTS * plan.segment_duration))
    return root


def build_manifest(plan: EncodingPlan, out: Path, sizes: Sizes, audio: Mapping[str, EncodedAudio]) -> Element:
    root = new_manifest(plan, "static")
    # Each Period starts where the one before is said to end, so that rounding makes none seem longer.
    starts = [
        total / 1000 for total in accumulate((_milliseconds(_seconds(plan, span)) for span in plan.spans), initial=0)
    ]
    root.set("mediaPresentationDuration", iso_duration(starts[-1]))
    for number, span in enumerate(plan.spans):
        frames, rate = plan.frames_of(span.segments), plan.source.frame_rate
        start, length = float(frames.start / rate), float(len(frames) / rate)
        period = add(root, "Period", id=f"p{number}", start=iso_duration(starts[number]), duration=iso_duration(length))
        if span.base:
            _add_base_track(add_video_set(period, plan), plan, span, span.base, out, sizes)
        for area, renditions, _ in span.tiles:
            describe_tile(tile_set := add_video_set(period, plan), plan, area)
            _add_renditions(tile_set, plan, span, renditions, out, sizes)
            if span.base:
                _depend_on(span.base, tile_set)
        for track in plan.source.sound:
            if audio[track.id].sizes:
                _add_audio(add_audio_set(period, plan, track), plan, track, audio[track.id], start, start + length)
        if span.tiny:
            _add_extension_property(tiny_set := add_video_set(period, plan), TINY_TILES, plan.tiny_scale)
            _add_renditions(tiny_set, plan, span, [span.tiny], out, sizes)
        _add_half_size_tiles(period, plan, span, out, sizes)
        for number, tile in enumerate(span.cube_tiles):
            half = CUBE_HALVES[2 * number // len(span.cube_tiles)]
            value = CUBE_IN_HALVES if span.halves else f"{CUBE_IN_QUARTER_FACES},{number}"
            _add_extension_property(cube_set := add_video_set(period, plan), half, value)
            _add_renditions(cube_set, plan, span, [tile], out, sizes)
    add(root, "SupplementalProperty", schemeIdUri=FORMAT_SCHEME, value=FORMAT_VERSION)
    return root


def serialized(root: Element) -> bytes:
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def add(parent: Element, name: str, **attributes: object) -> Element:
    return etree.SubElement(parent, f"{{{_DASH}}}{name}", {key: str(value) for key, value in attributes.items()})


def add_models(root: Element, plan: EncodingPlan, version: int, listings: Sequence[ModelListing]) -> None:
    """There is a listing for each Period."""
    for period, span, listing in zip(children(root, "Period"), plan.spans, listings, strict=True):
        model_set = _add_set(period, contentType="application", mimeType="application/octet-stream")
        extension = _add_extension_property(model_set, MICRO_MODELS, version)
        for attributes in listing.measures:
            etree.SubElement(extension, f"{{{NAMESPACE}}}Model", dict(attributes))
        served = listing.segments_served
        timing = _timing(plan, span) | {"duration": plan.ticks(served), "startNumber": listing.first_number}
        add(model_set, "SegmentTemplate", media=f"{MODELS}/$Number$.onnx", **timing)
        sizes = [int(each["size"]) for each in listing.measures[::served]]
        rate = bandwidth(sizes, served * plan.segment_duration, _seconds(plan, span))
        add(model_set, "Representation", id=MODELS, bandwidth=rate)


def _add_half_size_tiles(period: Element, plan: EncodingPlan, span: Span, out: Path, sizes: Sizes) -> None:
    addresses: dict[bytes, str] = {}
    for number, tile in enumerate(span.in_reading_order):
        if not tile.half_size:
            continue
        _add_extension_property(half_set := add_video_set(period, plan), HALF_SIZE_TILE, number)
        _add_renditions(half_set, plan, span, tile.half_size, out, sizes)
        # Tiles of one size start alike, and on a thin link an initialization segment weighs half as much as a tile.
        (template,) = children(half_set, "SegmentTemplate")
        if "$" not in (own := template.get("initialization", "")):
            template.set("initialization", addresses.setdefault((out / own).read_bytes(), own))


def add_pose_model(root: Element, path: str) -> None:
    etree.SubElement(root, f"{{{NAMESPACE}}}PoseModel", path=path)


def _add_set(period: Element, **attributes: object) -> Element:
    return add(period, "AdaptationSet", id=len(period) + 1, **attributes)


def _add_extension_property(adaptation_set: Element, name: str, value: object) -> Element:
    return add(adaptation_set, "EssentialProperty", schemeIdUri=f"{NAMESPACE}:{name}", value=value)


def add_video_set(period: Element, plan: EncodingPlan) -> Element:
    alike = {"segmentAlignment": "true", "startWithSAP": 1, "frameRate": plan.source.frame_rate}
    return _add_set(period, contentType="video", mimeType="video/mp4", **alike)


def describe_tile(tile_set: Element, plan: EncodingPlan, area: Area) -> None:
    # Supplemental, not essential: a player that knows neither can still play a tile as a flat video.
    add(tile_set, "SupplementalProperty", schemeIdUri=SRD_SCHEME, value=",".join(map(str, (0, *area, *plan.size))))
    add(tile_set, "SupplementalProperty", schemeIdUri=f"{_OMAF}:pf").set(f"{{{_OMAF}}}projection_type", "0")


def _timing(plan: EncodingPlan, span: Span) -> dict[str, int]:
    first = span.segments.start
    timing = {"timescale": plan.timescale, "duration": plan.ticks(1), "startNumber": first + 1}
    return timing | ({"presentationTimeOffset": plan.ticks(first)} if first else {})


def _seconds(plan: EncodingPlan, span: Span) -> float:
    return float(len(plan.frames_of(span.segments)) / plan.source.frame_rate)


def _add_renditions(
    video_set: Element, plan: EncodingPlan, span: Span, renditions: Sequence[Rendition], out: Path, sizes: Sizes
) -> None:
    template = add(video_set, "SegmentTemplate", **_FILES, **_timing(plan, span))
    initializations = {each.id: (out / each.id / "init.mp4").read_bytes() for each in renditions}
    rates = [bandwidth(sizes[each.id], plan.segment_duration, _seconds(plan, span)) for each in renditions]
    add_representations(video_set, template, renditions, initializations, rates)


def _add_base_track(
    base_set: Element, plan: EncodingPlan, span: Span, base: Rendition, out: Path, sizes: Sizes
) -> None:
    # As ISO/IEC 23009-1 and GPAC have it: essential, and of no size.
    add(base_set, "EssentialProperty", schemeIdUri=SRD_SCHEME, value="0,0,0,0,0,{},{}".format(*plan.size))
    # Without this, GPAC loses tiles as soon as one is not at its first quality.
    base_set.set("bitstreamSwitching", "true")
    _add_renditions(base_set, plan, span, [base], out, sizes)


def _depend_on(base: Rendition, tile_set: Element) -> None:
    """The base track's initialization segment describes every tile's track too."""
    tile_set.set("bitstreamSwitching", "true")
    for template in children(tile_set, "SegmentTemplate"):
        template.set("initialization", _FILES["initialization"].replace("$RepresentationID$", base.id))
    for representation in children(tile_set, "Representation"):
        representation.set("codecs", "hvt1." + representation.get("codecs", "").partition(".")[2])
        representation.set("dependencyId", base.id)


def add_representations(
    video_set: Element,
    template: Element,
    renditions: Sequence[Rendition],
    initializations: Mapping[str, bytes],
    rates: Sequence[int],
) -> None:
    # A change of quality then takes no further request. GPAC's window can lose that request, and stalls for good.
    if len(renditions) > 1 and len({initializations[each.id] for each in renditions}) == 1:
        shared = template.get("initialization", "").replace("$RepresentationID$", renditions[0].id)
        template.set("initialization", shared)
    lower = 0
    for (name, _, (width, height), *_), rate in zip(renditions, rates, strict=True):
        # Players rank qualities by bandwidth, and a blank tile is as small at one as at another.
        lower = max(lower + 1, rate)
        codecs = mp4.codecs_of(initializations[name])
        add(video_set, "Representation", id=name, bandwidth=lower, codecs=codecs, width=width, height=height, sar="1:1")


def add_audio_set(period: Element, plan: EncodingPlan, track: AudioTrack) -> Element:
    audio_set = _add_set(period, contentType="audio", mimeType="audio/mp4", startWithSAP=1)
    if track.language:
        audio_set.set("lang", track.language)
    scheme = "urn:mpeg:dash:23003:3:audio_channel_configuration:2011"
    add(audio_set, "AudioChannelConfiguration", schemeIdUri=scheme, value=track.channels)
    if field := track.ambisonics:
        value = f"{field.order},ACN,SN3D"
        if field.head_locked:
            value += ",head-locked"
        add(audio_set, "SupplementalProperty", schemeIdUri=f"{NAMESPACE}:ambisonics", value=value)
    if track.title:
        add(audio_set, "Label").text = track.title
    if len(plan.source.sound) > 1:
        # Some players go by the role, and some by the priority.
        audio_set.set("selectionPriority", "2" if track.role == "main" else "1")
        add(audio_set, "Role", schemeIdUri="urn:mpeg:dash:role:2011", value=track.role)
    return audio_set


def _add_audio(
    audio_set: Element, plan: EncodingPlan, track: AudioTrack, audio: EncodedAudio, start: float, end: float
) -> None:
    times = list(accumulate((frames * track.codec.frame_samples for frames in audio.frames), initial=0))
    offset, last = (round(seconds * SAMPLE_RATE) + track.codec.delay for seconds in (start, end))
    own = [index for index in range(len(audio.frames)) if times[index] < last and times[index + 1] > offset]
    timing = {"timescale": SAMPLE_RATE, "startNumber": own[0] + 1, "presentationTimeOffset": offset}
    timeline = add(add(audio_set, "SegmentTemplate", **_FILES, **timing), "SegmentTimeline")
    for frames, group in groupby(own, lambda index: audio.frames[index]):
        run = list(group)
        add(timeline, "S", t=times[run[0]], d=frames * track.codec.frame_samples, r=len(run) - 1)
    add_audio_representation(audio_set, track, bandwidth(audio.sizes, plan.segment_duration, plan.source.seconds))


def add_audio_representation(audio_set: Element, track: AudioTrack, rate: int) -> None:
    add(
        audio_set, "Representation", id=track.id, bandwidth=rate, codecs=track.codec.name, audioSamplingRate=SAMPLE_RATE
    )


def bandwidth(sizes: Sequence[int], segment_duration: float, seconds: float) -> int:
    """As DASH defines it: the least rate that plays from any segment without a stall, after minBufferTime.

    It is never given as less than the mean, which that definition allows for a short video.
    """
    bits = np.cumsum([0, *sizes]) * 8.0
    due = np.arange(len(sizes) + 1) * segment_duration
    low, high = bits[-1] / seconds, max(sizes) * 8 / segment_duration
    while high > low * 1.001:
        rate = (low + high) / 2
        owed = bits - rate * due
        stalls = (owed - np.minimum.accumulate(owed)).max() > rate * (_BUFFERED_SEGMENTS - 1) * segment_duration
        low, high = (rate, high) if stalls else (low, rate)
    return math.ceil(max(low, high))


def iso_duration(seconds: float) -> str:
    """With three decimals or none: GPAC takes whatever follows the point for milliseconds."""
    return f"PT{_milliseconds(seconds) / 1000:.3f}S".replace(".000S", "S")


def _milliseconds(seconds: float) -> int:
    """Rounded down: one too many would make players ask for a segment after the last."""
    return math.floor(seconds * 1000 + 1e-6)
