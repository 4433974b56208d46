"""What a reply counts as, for the hit rates of its video."""

from prediction.following.counters import VideoCounters
from prediction.following.session import ViewerSession
from tiled_dash.url_map import LocatedSegment


def count_segment(
    counters: VideoCounters,
    session: ViewerSession | None,
    located: LocatedSegment,
    *,
    hit: bool,
    was_prefetched: bool,
    seconds: float,
) -> bool:
    """Gives whether this reply has put its viewer behind real time."""
    period, track, segment_index, _ = located
    if track.above_lowest_quality or not period.ladders:
        counters.quality_requests += 1
        counters.quality_hits += hit
        counters.plain_hits += hit and not was_prefetched
    if track.tile is None:
        is_late = not hit and seconds > track.duration(segment_index)
        counters.segments_late += is_late
        return is_late
    counters.tile_requests += 1
    if session is None or (segment := session.segment_of(track, segment_index)) is None:
        return False
    is_turn = track.tile in segment.postloaded and track.quality > segment.qualities.get(track.tile, -1)
    counters.turn_requests += is_turn
    counters.turn_hits += is_turn and hit
    if hit:
        return False
    whole = session.tiles.segments.get(segment_index, segment)
    whole.missed_tiles = whole.missed_tiles.including(track.tile)
    if is_turn:
        return False
    counters.segment_misses += not whole.missed
    whole.missed = True
    whole.missing_seconds += seconds
    # A player that spreads its requests takes long too, but is not kept waiting.
    took = min(whole.missing_seconds, whole.latest + seconds - whole.began)
    if whole.is_late or took <= period.segment_duration:
        return False
    whole.is_late = True
    counters.segments_late += 1
    return True
