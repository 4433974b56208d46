"""The same track's next segment: what a viewer gets when there is no time to predict."""

from prediction.following.budget import Budget
from prediction.following.session import ViewerSession
from tiled_dash.url_map import LocatedSegment
from tiled_dash.video import INITIALIZATION

_HIGHEST_PRICE = 4.0  # about four in five of these are asked for


def order_next_segment(
    session: ViewerSession, asked: LocatedSegment, budget: Budget, now: float
) -> LocatedSegment | None:
    """Enters it in the cache index as on its way. None if it is there already, or may not be fetched."""
    (period, track, segment_index, query), video = asked, session.video
    if segment_index == INITIALIZATION or segment_index + 1 not in track.segment_indices:
        return None
    segment_index += 1
    entry = video.cache.entry(period, segment_index, video.variant(period, query), now)
    if track.index in entry.held or now < session.resumes_at:
        return None
    if budget.headroom <= 0 or budget.price > _HIGHEST_PRICE:
        return None
    if not video.availability.is_ready(session.tiled, track, segment_index, now):
        return None
    entry.held = entry.held.including(track.index)
    budget.draw(video.cache.sizes(period).seen[track.index])
    video.counters.prefetches_issued += 1
    return LocatedSegment(period, track, segment_index, query)
