"""The manifest of a prepared video."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate, groupby
from pathlib import Path

import numpy as np
from lxml import etree

from media_prep.audio import AUDIO, FRAME_SAMPLES, SAMPLE_RATE, Audio
from media_prep.recipe import Recipe, Span, Tile
from tiled_dash import mp4
from tiled_dash.mpd.reader import SRD_SCHEME
from tiled_dash.mpd.xml import NAMESPACE, Element

FORMAT_SCHEME, FORMAT_VERSION = f"{NAMESPACE}:prepared", 1
_DASH, _OMAF = "urn:mpeg:dash:schema:mpd:2011", "urn:mpeg:mpegI:omaf:2017"
_BUFFERED_SEGMENTS = 2
_FILES = {"initialization": "$RepresentationID$/init.mp4", "media": "$RepresentationID$/$Number$.m4s"}


def build_manifest(recipe: Recipe, out: Path, sizes: Mapping[str, Sequence[int]], audio: Audio | None) -> Element:
    root = etree.Element(f"{{{_DASH}}}MPD", nsmap={None: _DASH, "omaf": _OMAF, "viewahead": NAMESPACE})  # type: ignore[dict-item]
    root.set("profiles", "urn:mpeg:dash:profile:isoff-live:2011")
    root.set("type", "static")
    root.set("mediaPresentationDuration", _duration(recipe.source.seconds))
    root.set("minBufferTime", _duration(_BUFFERED_SEGMENTS * recipe.segment_duration))
    for number, span in enumerate(recipe.spans):
        frames, rate = recipe.frames_of(span.segments), recipe.source.frame_rate
        start, length = float(frames.start / rate), float(len(frames) / rate)
        period = add(root, "Period", id=f"p{number}", start=_duration(start), duration=_duration(length))
        for position, tile in enumerate(span.tiles):
            _add_tile(add(period, "AdaptationSet", id=position + 1), recipe, span, tile, out, sizes)
        if audio and audio.sizes:
            _add_audio(add(period, "AdaptationSet", id=len(span.tiles) + 1), recipe, audio, start, start + length)
    add(root, "SupplementalProperty", schemeIdUri=FORMAT_SCHEME, value=FORMAT_VERSION)
    return root


def serialized(root: Element) -> bytes:
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def add(parent: Element, name: str, **attributes: object) -> Element:
    return etree.SubElement(parent, f"{{{_DASH}}}{name}", {key: str(value) for key, value in attributes.items()})


def _add_tile(
    tile_set: Element, recipe: Recipe, span: Span, tile: Tile, out: Path, sizes: Mapping[str, Sequence[int]]
) -> None:
    tile_set.attrib.update(
        {"contentType": "video", "mimeType": "video/mp4", "segmentAlignment": "true", "startWithSAP": "1"}
    )
    tile_set.set("frameRate", str(recipe.source.frame_rate))
    # Supplemental, not essential: a player that knows neither can still play a tile as a flat video.
    add(
        tile_set,
        "SupplementalProperty",
        schemeIdUri=SRD_SCHEME,
        value=",".join(map(str, (0, *tile.area, *recipe.size))),
    )
    add(tile_set, "SupplementalProperty", schemeIdUri=f"{_OMAF}:pf").set(f"{{{_OMAF}}}projection_type", "0")
    first = span.segments.start
    timing = {"timescale": recipe.timescale, "duration": recipe.ticks(1), "startNumber": first + 1}
    add(
        tile_set,
        "SegmentTemplate",
        **_FILES,
        **timing,
        **({"presentationTimeOffset": recipe.ticks(first)} if first else {}),
    )
    seconds, lower = float(len(recipe.frames_of(span.segments)) / recipe.source.frame_rate), 0
    for rendition in tile.renditions:
        # Players rank qualities by bandwidth, and a blank tile is as small at one as at another.
        lower = max(lower + 1, bandwidth(sizes[rendition.id], recipe.segment_duration, seconds))
        codecs = mp4.codecs_of((out / rendition.id / "init.mp4").read_bytes())
        width, height = rendition.size
        add(
            tile_set,
            "Representation",
            id=rendition.id,
            bandwidth=lower,
            codecs=codecs,
            width=width,
            height=height,
            sar="1:1",
        )


def _add_audio(audio_set: Element, recipe: Recipe, audio: Audio, start: float, end: float) -> None:
    audio_set.attrib.update({"contentType": "audio", "mimeType": "audio/mp4", "startWithSAP": "1"})
    scheme = "urn:mpeg:dash:23003:3:audio_channel_configuration:2011"
    add(audio_set, "AudioChannelConfiguration", schemeIdUri=scheme, value=recipe.source.audio_channels)
    times = list(accumulate((frames * FRAME_SAMPLES for frames in audio.frames), initial=0))
    offset, last = (round(seconds * SAMPLE_RATE) + FRAME_SAMPLES for seconds in (start, end))
    own = [index for index in range(len(audio.frames)) if times[index] < last and times[index + 1] > offset]
    timing = {"timescale": SAMPLE_RATE, "startNumber": own[0] + 1, "presentationTimeOffset": offset}
    timeline = add(add(audio_set, "SegmentTemplate", **_FILES, **timing), "SegmentTimeline")
    for frames, group in groupby(own, lambda index: audio.frames[index]):
        run = list(group)
        add(timeline, "S", t=times[run[0]], d=frames * FRAME_SAMPLES, r=len(run) - 1)
    rate = bandwidth(audio.sizes, recipe.segment_duration, recipe.source.seconds)
    add(audio_set, "Representation", id=AUDIO, bandwidth=rate, codecs="mp4a.40.2", audioSamplingRate=SAMPLE_RATE)


def bandwidth(sizes: Sequence[int], segment_duration: float, seconds: float) -> int:
    """As DASH defines it: the least rate that plays from any segment without a stall, after minBufferTime.

    It is never given as less than the mean, which that definition allows for a short video.
    """
    bits, due = np.cumsum([0, *sizes]) * 8.0, np.arange(len(sizes) + 1) * segment_duration
    low, high = bits[-1] / seconds, max(sizes) * 8 / segment_duration
    while high > low * 1.001:
        rate = (low + high) / 2
        owed = bits - rate * due
        stalls = (owed - np.minimum.accumulate(owed)).max() > rate * (_BUFFERED_SEGMENTS - 1) * segment_duration
        low, high = (rate, high) if stalls else (low, rate)
    return math.ceil(max(low, high))


def _duration(seconds: float) -> str:
    """Rounded down: a microsecond too many would make players ask for a segment after the last."""
    return f"PT{math.floor(seconds * 1e6 + 1e-3) / 1e6:f}".rstrip("0").rstrip(".") + "S"
