"""Plans from reported poses. They need no predictor, so they are made here and spared the wait for a worker."""

import heapq
import math
from collections.abc import Sequence
from itertools import count

from prediction.following.budget import Budget
from prediction.following.forecast import BURST_SECONDS, Timing, UpcomingRequests, forecast_until
from prediction.following.poses.orders import worth_fetching
from prediction.following.poses.postloads import postload_needs
from prediction.following.poses.reported_head import ReportedHead
from prediction.following.scheduler import Scheduler
from prediction.following.session import ViewerSession
from prediction.following.targets import published
from prediction.following.video_state import VideoState
from tiled_dash.url_map import LocatedSegment
from tiled_dash.video import INITIALIZATION, TiledPeriod, Track

# Beyond this, waste buys next to no hits, however much of the budget is left.
_LEAST_PRICE = 0.08
_HIGHEST_MARKED_UP = 2.0  # likely tiles are paid back when they are asked for


class PosePlanner:
    def __init__(self, scheduler: Scheduler, budget: Budget) -> None:
        self._scheduler, self._budget = scheduler, budget
        self._queue: list[tuple[float, int, ViewerSession]] = []
        self._order = count()

    @property
    def next_due(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def plan_by(self, session: ViewerSession, time: float) -> None:
        if head := session.reported:
            head.plan_at = min(head.plan_at, time)
            self._wake_by(session, head, time)

    def _wake_by(self, session: ViewerSession, head: ReportedHead, time: float) -> None:
        if time < head.wake_at:
            head.wake_at = time
            heapq.heappush(self._queue, (time, next(self._order), session))

    def due(self, timing: Timing, now: float, paused_until: float) -> list[tuple[VideoState, LocatedSegment]]:
        """What to prefetch at once. The cache index has it as on its way."""
        orders = []
        while self._queue and self._queue[0][0] <= now:
            time, _, session = heapq.heappop(self._queue)
            if (head := session.reported) is None or time != head.wake_at:
                continue
            head.wake_at, layer = math.inf, session.view_layer
            head.check_segment(layer, timing, now)
            is_paused = now < max(paused_until, session.resumes_at)
            was_in_use, head.in_use = head.in_use, head.is_usable(layer, timing, now) and not is_paused
            if head.in_use:
                if head.plan_at <= now:
                    orders += [(session.video, located) for located in self._plan(session, head, timing, now)]
                # Waking when the reports would have stopped is what makes the viewer fall back at once.
                self._wake_by(session, head, min(head.plan_at, head.motion.current_until))
            elif was_in_use and now < layer.pace.paused_from():
                layer.plan_at = now
                self._scheduler.reschedule(session)
        return orders

    def _plan(self, session: ViewerSession, head: ReportedHead, timing: Timing, now: float) -> list[LocatedSegment]:
        layer, head.planned_at = session.view_layer, now
        until, depths = now + timing.reach(head.motion.interval), None
        if head.postloads.are_expected(layer, now):
            buffered = session.playhead.buffer if layer is session.tiles else 0.0
            depths = head.postloads.depths(round(buffered / layer.pace.duration))
        needs, next_plan = list[UpcomingRequests](), math.inf
        if now < layer.pace.paused_from():
            postloaded_for = depths.stop * layer.pace.duration if depths else 0.0
            needs, next_plan = forecast_until(layer, timing, now, until, postloaded_for)
        if depths:
            needs += postload_needs(layer, depths, timing, until, now)
        ready, appears = published(session, needs, now)
        head.plan_at = max(now + BURST_SECONDS, min(next_plan, appears))
        price = max(timing.price, min(_HIGHEST_MARKED_UP, max(_LEAST_PRICE, timing.price) * head.allowance.markup))
        policy, orders = head.quality_policy(layer, self._scheduler.switching), []
        for period, own in ready.items():
            if wanted := worth_fetching(session, period, own, policy, price, now):
                orders += self._order_within_limits(session, head, period, wanted, now)
        return orders

    def _order_within_limits(
        self,
        session: ViewerSession,
        head: ReportedHead,
        period: TiledPeriod,
        wanted: Sequence[tuple[int, int]],
        now: float,
    ) -> list[LocatedSegment]:
        video, orders = session.video, []
        sizes = video.cache.sizes(period).estimate()
        variant = video.variant(period, session.query)
        for segment_index, track in wanted:
            if min(session.credit, self._budget.headroom) <= 0:
                break
            if head.allowance.balance <= 0 and not _is_next_of_same_track(session, period.tracks[track], segment_index):
                continue
            head.allowance.ordered([(segment_index, track)], sizes)
            self._budget.draw(float(sizes[track]))
            for own_segment_index, own in (
                (INITIALIZATION, period.initialization_owners[track]),
                (segment_index, track),
            ):
                if (
                    own is not None
                    and own not in (entry := video.cache.entry(period, own_segment_index, variant, now)).held
                ):
                    entry.held = entry.held.including(own)
                    session.credit -= 1
                    orders.append(LocatedSegment(period, period.tracks[own], own_segment_index, session.query))
        video.counters.prefetches_issued += len(orders)
        return orders


def _is_next_of_same_track(session: ViewerSession, track: Track, segment_index: int) -> bool:
    """Any viewer gets that much, and reports cannot steer it. Falling back instead would never pay off the debt."""
    cursor = None if track.tile is None else session.view_layer.cursors.get(track.tile)
    return cursor is not None and (cursor.quality, cursor.segment.segment_index + 1) == (track.quality, segment_index)
