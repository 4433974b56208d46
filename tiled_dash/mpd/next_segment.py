"""The segment that a live SegmentTimeline will list next, which can be fetched before any player has heard of it."""

from dataclasses import replace

from tiled_dash.mpd.model import Manifest, Representation
from tiled_dash.mpd.segments import SegmentTemplate
from tiled_dash.mpd.timeline import Timeline


def with_next_segments(manifest: Manifest) -> Manifest:
    """A manifest that will not be updated, or whose last Period has an end, stays as it is."""
    *earlier, last = manifest.periods
    if not manifest.live or manifest.minimum_update_period is None or last.duration is not None:
        return manifest
    longer: dict[Timeline, Timeline] = {}

    def extended(described: Representation) -> Representation:
        segments = described.segments
        if not isinstance(segments, SegmentTemplate) or segments.timeline.endless or not segments.timeline.count:
            return described
        if segments.timeline not in longer:
            longer[segments.timeline] = segments.timeline.with_next_segment()
        return replace(described, segments=replace(segments, timeline=longer[segments.timeline]))

    last = replace(last, representations=tuple(map(extended, last.representations)))
    return replace(manifest, periods=(*earlier, last))
