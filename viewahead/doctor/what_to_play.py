"""The segments with which a video is tried."""

import time

from edge_app.nginx.private_listener import PrivateListener
from edge_app.node import Node, request_for
from edge_app.observer.live.clock import measure_offset
from host_system.errors import ViewaheadError
from tiled_dash.video import TiledPeriod, TiledVideo, Track

LARGEST_SEGMENT = 256 * 2**20
_MOST_SEGMENTS = 6
_BEHIND_LIVE = 3  # segments, as players keep
_MOST_LATE = 30  # segments


def what_to_play(video: TiledVideo, target: str, node: Node) -> tuple[TiledPeriod, Track, range]:
    periods = video.tiled_periods or video.playable_periods
    if not video.manifest.live:
        # The longest, and so not an advert.
        period = max(periods, key=lambda each: len(each.timing_track.segment_indices) * each.segment_duration)
        track = _best_track(period)
        return period, track, track.segment_indices[:_MOST_SEGMENTS]
    if not video.manifest.has_clock:
        period = max(periods[-2:], key=lambda each: len(each.timing_track.segment_indices))
        track = _best_track(period)
        return period, track, track.segment_indices[-_BEHIND_LIVE - 1 :]
    listener = PrivateListener(node)
    now = time.time() + (measure_offset(node, listener, target, video.manifest) or 0.0)
    elapsed = now - video.manifest.availability_start_time
    period = next((each for each in reversed(periods) if each.start < elapsed), periods[0])
    track = _best_track(period)
    being_made = min(track.segment_index_at(elapsed), track.segment_indices.stop)
    recent = range(being_made - _MOST_LATE, being_made)
    available = [index for index in recent if video.is_available(track, index, now)]
    if not available:
        raise ViewaheadError("it is live, but offers no segment now: it has ended, or has not begun")
    newest = next((index for index in reversed(available) if _is_published(track, index, listener)), available[-1])
    first = max(available[0], newest - _BEHIND_LIVE)
    return period, track, range(first, min(first + _MOST_SEGMENTS, track.segment_indices.stop))


def _best_track(period: TiledPeriod) -> Track:
    """The lowest quality would prove little: it is fetched for every manifest, before any viewer is followed."""
    if period.ladders:
        return period.ladders[0][-1]
    own_set = period.timing_track.representation.adaptation_set
    return [track for track in period.tracks if track.representation.adaptation_set == own_set][-1]


def _is_published(track: Track, segment_index: int, listener: PrivateListener) -> bool:
    if (request := request_for(track.address(segment_index))) is None:
        return False
    target, byte_range = request
    reply = listener.fetch(target, LARGEST_SEGMENT, {"Range": byte_range} if byte_range else {}, kind="uncached")
    return reply.status in (200, 206) and bool(reply.body)
