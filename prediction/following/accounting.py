"""What each finished request and prefetch means for the cache index, the counters and the budget."""

import math
from itertools import groupby

from prediction.following.budget import Budget
from prediction.following.counters import PrefetchCounters
from prediction.following.scheduler import DueJobs
from prediction.following.session import ViewerSession
from prediction.following.video_state import VideoState
from prediction.planning.jobs import Job, Plan
from prediction.views.bit_set import BitSet
from tiled_dash.url_map import LocatedSegment
from tiled_dash.video import INITIALIZATION


def account_for_reply(
    video: VideoState, budget: Budget, located: LocatedSegment, *, hit: bool, size: int, fetched: int, now: float
) -> None:
    """A viewer's request ended well, having taken `fetched` bytes from the origin."""
    period, track, segment_index, query = located
    counters = video.counters
    entry = video.cache.entry(period, segment_index, video.variant(period, query), now)
    awaited = track.index in entry.awaited
    prefetched = (awaited or track.index in entry.given_up) and not fetched
    if awaited:
        own_bytes = min(size, entry.awaited_bytes)
        entry.awaited_bytes -= own_bytes
        if hit:
            counters.prefetches_used += 1
        elif not fetched:
            counters.prefetches_late += 1
        if fetched:
            counters.prefetches_wasted += 1
            video.prefetching.prefetched_expired_bytes += own_bytes
            video.vanished += 1
        else:
            video.vanished = 0
    entry.note_asked(track.index)
    counters.asked_bytes += size
    counters.origin_bytes += fetched
    budget.earn(size)
    if prefetched:
        budget.spend(-size)
        _count_first_use(video.prefetching, size, hit=hit, expired=not awaited)
    elif fetched:
        entry.fetched_by_viewer = entry.fetched_by_viewer.including(track.index)
        budget.draw(fetched)
    elif not hit:
        entry.waited_for = entry.waited_for.including(track.index)
    if segment_index == INITIALIZATION:
        return
    video.cache.sizes(period).note(track, size)
    if track.tile is not None:
        counters.tile_requests += 1
    if track.above_lowest_quality or not period.ladders:
        counters.quality_requests += 1
        if hit:
            counters.quality_hits += 1
            if not prefetched:
                counters.plain_hits += 1


def _count_first_use(counters: PrefetchCounters, size: int, *, hit: bool, expired: bool) -> None:
    counters.prefetched_used_bytes += size
    if expired:
        counters.prefetched_reclaimed_bytes += size
    if hit:
        counters.prefetch_hits += 1
        counters.prefetch_hit_bytes += size


def account_for_tile(session: ViewerSession, located: LocatedSegment, *, hit: bool) -> None:
    """Counts turn hits and segment hits, which depend on what else the viewer asked for."""
    _, track, segment_index, _ = located
    if track.tile is None or (segment := session.segment_of(track, segment_index)) is None:
        return
    counters, whole = session.video.counters, session.tiles.segments.get(segment_index, segment)
    if not hit:
        whole.missed_tiles = whole.missed_tiles.including(track.tile)
    if track.tile in segment.postloaded and track.quality > segment.qualities.get(track.tile, -1):
        counters.turn_requests += 1
        counters.turn_hits += hit
    elif not hit and not whole.missed:
        counters.segment_misses += 1
        whole.missed = True


def account_for_prefetch(video: VideoState, budget: Budget, located: LocatedSegment, fetched: int, now: float) -> None:
    """A prefetch took `fetched` bytes from the origin, and the cache has them."""
    period, track, segment_index, query = located
    variant = video.variant(period, query)
    entry = video.cache.entry(period, segment_index, variant, now)
    video.counters.origin_bytes += fetched
    video.prefetching.prefetched_bytes += fetched
    budget.spend(fetched)
    entry.held = entry.held.including(track.index)
    if track.index in entry.asked:
        video.counters.prefetches_late += 1
        if track.index in entry.fetched_by_viewer:
            video.prefetching.prefetched_expired_bytes += fetched
        else:  # NGINX's workers log out of order, so even a hit can be read before its prefetch
            _count_first_use(video.prefetching, fetched, hit=track.index not in entry.waited_for, expired=False)
    else:
        entry.awaited_bytes += fetched
        entry.awaited = entry.awaited.including(track.index)
        video.cache.await_viewer(period, segment_index, variant, now)
    if segment_index != INITIALIZATION:
        video.cache.sizes(period).note(track, fetched)


def account_for_unused(video: VideoState, now: float, capacity: int) -> None:
    """Gives up on the prefetches that no viewer has come for. The cache index is cut to `capacity` entries."""
    wasted, size = video.cache.give_up(now, capacity)
    video.counters.prefetches_wasted += wasted
    video.prefetching.prefetched_expired_bytes += size


def account_for_orders(work: DueJobs, budget: Budget, job: Job, plan: Plan, now: float) -> None:
    """The prefetches of a plan are on their way."""
    video, _, period, _ = work
    for segment_index, orders in groupby(plan.orders, lambda order: order[0]):
        tracks = [track for _, track in orders]
        entry = video.cache.entry(period, segment_index, video.variant(period, job.query), now)
        entry.held = entry.held.union(BitSet.of(tracks))
        if budget.headroom < math.inf and segment_index != INITIALIZATION:
            budget.draw(work.sizes[tracks].sum())
    video.counters.prefetches_issued += len(plan.orders)


def account_for_failure(video: VideoState, located: LocatedSegment, now: float) -> None:
    """A prefetch brought nothing, so another plan may order it."""
    period, track, segment_index, query = located
    entry = video.cache.entry(period, segment_index, video.variant(period, query), now)
    if track.index not in entry.asked and track.index not in entry.awaited:
        entry.held = entry.held.excluding(track.index)
