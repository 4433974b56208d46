"""Telling a viewer from a program that copies a video's files, whose requests must not pass for a head."""

from collections import Counter

from prediction.following.segment_requests import SegmentRequests
from prediction.following.session import ViewerSession
from prediction.views.bit_set import BitSet


def follows_a_head(session: ViewerSession) -> bool:
    """Whether the requests since the last seek show a choice among tiles and qualities.

    A whole segment of several qualities shows one at once. Any other player must also be seen to wait between segments.
    """
    layer = session.view_layer
    whole = layer.last_complete
    if whole and not whole.has_one_quality and len(_asked(session, whole)) == len(whole.qualities):
        return True
    segment = layer.segments.get(layer.newest.segment_index - 1)
    return layer.pace.is_known and segment is not None and _is_a_choice(session, segment)


def _asked(session: ViewerSession, segment: SegmentRequests) -> BitSet:
    return BitSet(session.asked.get(segment.segment_index, 0) & segment.period.tile_tracks)


def _is_a_choice(session: ViewerSession, segment: SegmentRequests) -> bool:
    """Several tiles were taken, some of them sharp but not all, and at most half at every quality."""
    base, period = session.tiles.segments.get(segment.segment_index, segment), segment.period
    tracks = [period.tracks[index] for index in _asked(session, segment)]
    by_tile = Counter(each.tile for each in tracks)
    sharp = {each.tile for each in tracks if each.above_lowest_quality}
    at_every_quality = sum(count == period.qualities > 1 for count in by_tile.values())
    return len(base.qualities) > 1 and 0 < len(sharp) < len(period.layout) and at_every_quality <= len(by_tile) / 2
