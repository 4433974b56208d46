"""Plans from reported poses. They need no predictor, so they are made here and spared the wait for a worker."""

import heapq
import math
from itertools import count

from prediction.admission.gate import Gate
from prediction.following.forecast import BURST_SECONDS, Timing, UpcomingRequests, forecast_until
from prediction.following.poses.orders import wanted_for_pose
from prediction.following.poses.postloads import postload_needs
from prediction.following.poses.reported_head import ReportedHead
from prediction.following.scheduler import Scheduler
from prediction.following.session import ViewerSession
from prediction.following.targets import published
from prediction.following.wishes import Wishes

# Beyond this, waste buys next to no hits, however much of the budget is left.
_LEAST_PRICE = 0.08
_HIGHEST_MARKED_UP = 2.0  # likely tiles are paid back when they are asked for


class PosePlanner:
    def __init__(self, scheduler: Scheduler, gate: Gate) -> None:
        self._scheduler, self._gate = scheduler, gate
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

    def plan(self, timing: Timing, now: float) -> None:
        """Proposes what the viewers who are due will need."""
        while self._queue and self._queue[0][0] <= now:
            time, _, session = heapq.heappop(self._queue)
            if (head := session.reported) is None or time != head.wake_at:
                continue
            head.wake_at, layer = math.inf, session.view_layer
            head.check_segment(layer, timing, now)
            is_paused = now < self._gate.resumes_at(session) or self._gate.is_shut or session.video.is_removed
            was_in_use, head.in_use = head.in_use, head.is_usable(layer, timing, now) and not is_paused
            if head.in_use:
                if head.plan_at <= now:
                    self._plan(session, head, timing, now)
                # Waking when the reports would have stopped is what makes the viewer fall back at once.
                self._wake_by(session, head, min(head.plan_at, head.motion.current_until))
            elif was_in_use and now < layer.pace.paused_from():
                layer.plan_at = now
                self._scheduler.reschedule(session)

    def _plan(self, session: ViewerSession, head: ReportedHead, timing: Timing, now: float) -> None:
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
        policy = head.quality_policy(layer, self._scheduler.switching)
        for period, own in ready.items():
            wishes = Wishes(session, period, now)
            for need in own:
                wishes.note_deadline(need.segment_index, need.closes)
            wishes.add(wanted_for_pose(session, period, own, policy, _price(session, timing), now))
            self._gate.propose(wishes.candidates(now, is_pressing=True), now)


def _price(session: ViewerSession, timing: Timing) -> float:
    """It rises as the viewer's account empties, so that long shots stop well before the gate refuses everything."""
    (account,) = session.accounts
    markup = max(1.0, account.advance / max(1.0, account.balance)) ** 2
    own_price = min(max(timing.price, _LEAST_PRICE) * markup, _HIGHEST_MARKED_UP)
    return max(own_price, timing.price)
