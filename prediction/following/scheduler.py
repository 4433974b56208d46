"""Which viewers are due for a plan, and the jobs that are with the planners."""

import heapq
import math
from itertools import count
from typing import NamedTuple

from prediction.admission.gate import Gate
from prediction.following.forecast import Timing
from prediction.following.job_builder import JobBuilder
from prediction.following.origin_delay import OriginDelay
from prediction.following.qualities import SwitchingRates
from prediction.following.session import WATCHING_SECONDS, ViewerSession
from prediction.following.video_state import VideoState
from prediction.following.wishes import Wishes
from prediction.planning.jobs import Job
from prediction.planning.shape import Shape
from prediction.views.crowd import Excerpt
from tiled_dash.geometry.sphere import Floats
from tiled_dash.video import TiledPeriod

# A chain costs as much as ten viewers' plans. So plans that have time to spare wait for this long, to share one.
BATCH_SECONDS = 0.1
_AMPLE_SECONDS = 0.6  # until a viewer's next request, beyond the origin's delay
_RETRIED_SECONDS = 2.0  # a lost plan is made again for a viewer who was heard from this lately


class DueJobs(NamedTuple):
    """Jobs for one Period of one video."""

    video: VideoState
    period: TiledPeriod
    jobs: list[Job]
    wishes: list[Wishes]
    """Of each job's viewer. They go to the gate together with the plan."""

    @property
    def shape(self) -> Shape:
        return Shape.of(self.period, self.jobs[0].segment_index)

    @property
    def sizes(self) -> Floats:
        return self.video.cache.sizes(self.period).estimate()

    @property
    def crowd(self) -> Excerpt:
        segment_indices: set[int] = set()
        for job in self.jobs:
            if job.windows:
                farthest = math.ceil(max(window.end for window in job.windows))
                segment_indices.update(range(job.segment_index, job.segment_index + max(0, min(farthest, 32)) + 2))
        _, shift, in_crowd = self.video.cache.placements.of(self.period)
        if not in_crowd:
            return {}
        own = self.period.timing_track.segment_indices
        rows = self.video.crowd.excerpt(
            (segment_index + shift for segment_index in segment_indices), range(own.start + shift, own.stop + shift)
        )
        return {segment_index - shift: row for segment_index, row in rows.items()}


class Scheduler:
    def __init__(self, gate: Gate, delay: OriginDelay) -> None:
        self._gate, self._delay = gate, delay
        self._queue: list[tuple[float, int, ViewerSession]] = []
        self._pressing: list[float] = []
        """The times of the plans that cannot wait for a batch."""
        self._last_batch = -math.inf
        self._order = count()
        self.switching = SwitchingRates()

    @property
    def next_due(self) -> float:
        batch = max(self._queue[0][0], self._last_batch + BATCH_SECONDS) if self._queue else math.inf
        return min(batch, self._pressing[0]) if self._pressing else batch

    def reschedule(self, session: ViewerSession, not_before: float = -math.inf) -> None:
        """To be called when any of the session's times for planning has come nearer."""
        time = min(session.tracks_plan_at, session.tiles.plan_at)
        if session.enhancement:
            time = min(time, session.enhancement.plan_at)
        time = max(time, not_before)
        if time < session.wake_at and not session.planning:
            session.wake_at = time
            heapq.heappush(self._queue, (time, next(self._order), session))
            if not session.is_at_leisure(time, time + self._delay.usual_worst + _AMPLE_SECONDS):
                heapq.heappush(self._pressing, time)

    def plan_everything(self, session: ViewerSession, now: float) -> None:
        for layer in session.layers:
            layer.plan_at = now
        for cursor in session.tracks.values():
            cursor.pending, session.tracks_plan_at = True, now
        self.reschedule(session)

    def due(self, timing: Timing, now: float, most: int) -> list[DueJobs]:
        """What needs no prediction goes to the gate at once."""
        works: dict[tuple[VideoState, TiledPeriod], DueJobs] = {}
        while self._pressing and self._pressing[0] <= now:
            heapq.heappop(self._pressing)
        while self._queue and self._queue[0][0] <= now and most:
            time, _, session = heapq.heappop(self._queue)
            if time != session.wake_at:
                continue
            session.wake_at = math.inf
            if not self._may_plan(session, now):
                continue
            for period, (wishes, job) in JobBuilder(session, timing, self.switching, now).build().items():
                if job is None:
                    self._gate.propose(wishes.candidates(now), now)
                    continue
                work = works.setdefault((session.video, period), DueJobs(session.video, period, [], []))
                work.jobs.append(job)
                work.wishes.append(wishes)
                session.planning += 1
                most -= 1
            self.reschedule(session)
        if works:
            self._last_batch = now if most else -math.inf
        return list(works.values())

    def _may_plan(self, session: ViewerSession, now: float) -> bool:
        """If the gate would refuse everything, the plan is put off until it may not."""
        resumes = max(self._gate.resumes_at(session), now + BATCH_SECONDS if self._gate.is_shut else -math.inf)
        if now >= resumes:
            return not session.video.is_removed
        if not session.opening and resumes - session.heard < WATCHING_SECONDS:
            self.reschedule(session, resumes)
        return False

    def finish(self, session: ViewerSession, now: float, *, lost: bool) -> None:
        session.planning -= 1
        if lost and now - session.heard < _RETRIED_SECONDS:
            self.plan_everything(session, now)
        self.reschedule(session)
