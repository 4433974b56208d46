"""What a reply counts as, for the hit rates of its video."""

from prediction.following.burst import Burst
from prediction.following.counters import VideoCounters
from prediction.following.session import ViewerSession
from tiled_dash.video import Track


def count_burst(counters: VideoCounters, session: ViewerSession | None, burst: Burst, prefetched: int) -> bool:
    """Gives whether these replies have put their viewer behind real time.

    `prefetched` has a bit for each track whose reply was the first use of a prefetch.
    """
    period, segment_index, tracks = burst.period, burst.segment_index, burst.mask
    sharp = tracks & period.sharp_tracks if period.ladders else tracks
    counters.quality_requests += sharp.bit_count()
    counters.tile_requests += (tracks & period.tile_tracks).bit_count()
    if burst.hit:
        counters.quality_hits += sharp.bit_count()
        counters.plain_hits += (sharp & ~prefetched).bit_count()
        if session is None or not any(layer.postloads for layer in session.layers):
            return False
    late_before = counters.segments_late
    for track, seconds in zip(burst.tracks, burst.seconds, strict=True):
        if track.tile is None:
            counters.segments_late += not burst.hit and seconds > track.duration(segment_index)
        elif session:
            _count_tile(counters, session, burst, track, seconds)
    return counters.segments_late > late_before


def _count_tile(counters: VideoCounters, session: ViewerSession, burst: Burst, track: Track, seconds: float) -> None:
    period, segment_index, hit, tile = burst.period, burst.segment_index, burst.hit, track.tile
    if tile is None or (segment := session.segment_of(track, segment_index)) is None:
        return
    is_turn = tile in segment.postloaded and track.quality > segment.qualities.get(tile, -1)
    counters.turn_requests += is_turn
    counters.turn_hits += is_turn and hit
    if hit:
        return
    whole = session.tiles.segments.get(segment_index, segment)
    whole.missed_tiles = whole.missed_tiles.including(tile)
    if is_turn:
        return
    counters.segment_misses += not whole.missed
    whole.missed = True
    whole.missing_seconds += seconds
    # A player that spreads its requests takes long too, but is not kept waiting.
    took = min(whole.missing_seconds, whole.latest + seconds - whole.began)
    if took > period.segment_duration and not whole.is_late:
        whole.is_late = True
        counters.segments_late += 1
