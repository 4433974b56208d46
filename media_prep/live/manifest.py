"""A broadcast's manifest. Its timelines list only what is on disk, so it stays true when the encoder is late."""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from itertools import groupby

from media_prep import manifest
from media_prep.encoding.plan import EncodingPlan, Rendition
from media_prep.live.window import Segment, SegmentWindow
from media_prep.manifest import add, iso_duration
from tiled_dash.mpd.xml import Element

_DELAY_SEGMENTS = 3


def dynamic_manifest(
    plan: EncodingPlan,
    video: SegmentWindow,
    audio: Mapping[str, SegmentWindow],
    *,
    started: float,
    now: float,
    depth: float,
    since: float,
) -> bytes:
    """`since` is the media time at which the time-shift buffer begins."""
    root = manifest.new_manifest(plan, "dynamic")
    root.set("availabilityStartTime", _date(started))
    root.set("publishTime", _date(now))
    root.set("minimumUpdatePeriod", iso_duration(plan.segment_duration))
    root.set("timeShiftBufferDepth", iso_duration(depth))
    root.set("suggestedPresentationDelay", iso_duration(_DELAY_SEGMENTS * plan.segment_duration))
    _add_period(root, plan, video, audio, since, 0)
    # A folder has no time server. This clock is behind by the manifest's age, so no player asks too early by it.
    add(root, "UTCTiming", schemeIdUri="urn:mpeg:dash:utc:direct:2014", value=_date(now))
    return manifest.serialized(root)


def static_manifest(plan: EncodingPlan, video: SegmentWindow, audio: Mapping[str, SegmentWindow]) -> bytes:
    root = manifest.new_manifest(plan, "static")
    start = video.segments[0].start / video.timescale
    root.set("mediaPresentationDuration", iso_duration(video.end - start))
    _add_period(root, plan, video, {name: each for name, each in audio.items() if each.end > start}, start, start)
    return manifest.serialized(root)


def _add_period(
    root: Element,
    plan: EncodingPlan,
    video: SegmentWindow,
    audio: Mapping[str, SegmentWindow],
    since: float,
    zero: float,
) -> None:
    """`zero` is the media time at which the Period starts."""
    period = add(root, "Period", id="p0", start="PT0S")
    segments = video.since(since)
    for area, renditions, _ in plan.spans[0].tiles:
        manifest.describe_tile(tile_set := manifest.add_video_set(period, plan), plan, area)
        template = _add_template(tile_set, video, segments, round(zero * video.timescale))
        rates = [_bandwidth(plan, video, each) for each in renditions]
        manifest.add_representations(tile_set, template, renditions, video.initializations, rates)
    for track in plan.source.sound:
        if (window := audio.get(track.id)) and window.segments:
            audio_set = manifest.add_audio_set(period, plan, track)
            _add_template(audio_set, window, window.since(since), round(zero * window.timescale) + track.codec.delay)
            manifest.add_audio_representation(audio_set, track, max(track.bitrate, _rate(window, track.id)))
    add(root, "SupplementalProperty", schemeIdUri=manifest.FORMAT_SCHEME, value=manifest.FORMAT_VERSION)


def _add_template(adaptation_set: Element, window: SegmentWindow, segments: Sequence[Segment], offset: int) -> Element:
    template = add(
        adaptation_set,
        "SegmentTemplate",
        initialization=f"$RepresentationID$/{window.prefix}init.mp4",
        media=f"$RepresentationID$/{window.prefix}$Number$.m4s",
        timescale=window.timescale,
        startNumber=segments[0].number,
        presentationTimeOffset=offset,
    )
    timeline = add(template, "SegmentTimeline")
    for duration, group in groupby(segments, lambda each: each.duration):
        run = list(group)
        add(timeline, "S", t=run[0].start, d=duration, r=len(run) - 1)
    return template


def _bandwidth(plan: EncodingPlan, video: SegmentWindow, rendition: Rendition) -> int:
    """It may not change between updates, so for a rate factor the first segment has to tell it."""
    share = math.prod(rendition.size) / math.prod(plan.size)
    return max(round((rendition.rung.bitrate or 0) * share), _rate(video, rendition.id))


def _rate(window: SegmentWindow, name: str) -> int:
    return math.ceil(window.first_rates[name])


def _date(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
