"""Which viewers are due for a plan, and the jobs that are with the planners."""

import heapq
import math
from itertools import count
from typing import NamedTuple

from prediction.following.admission import AdmissionControl, ServiceLevel
from prediction.following.forecast import Timing
from prediction.following.job_builder import JobBuilder
from prediction.following.qualities import SwitchingRates
from prediction.following.session import WATCHING_SECONDS, ViewerSession
from prediction.following.video_state import VideoState
from prediction.planning.jobs import Job
from prediction.views.crowd import Excerpt
from tiled_dash.geometry.sphere import Floats
from tiled_dash.video import TiledPeriod, TiledVideo

_RETRIED_SECONDS = 2.0  # a lost plan is made again for a viewer who was heard from this lately


class DueJobs(NamedTuple):
    """Jobs for one Period of one video."""

    video: VideoState
    tiled: TiledVideo
    period: TiledPeriod
    jobs: list[Job]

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
    def __init__(self, admission: AdmissionControl) -> None:
        self._admission = admission
        self._queue: list[tuple[float, int, ViewerSession]] = []
        self._order = count()
        self.switching = SwitchingRates()
        self._planning: dict[int, ViewerSession] = {}

    @property
    def next_due(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def reschedule(self, session: ViewerSession, not_before: float = -math.inf) -> None:
        """To be called when any of the session's times for planning has come nearer."""
        time = min(session.tracks_plan_at, session.tiles.plan_at)
        if session.enhancement:
            time = min(time, session.enhancement.plan_at)
        time = max(time, not_before)
        if time < session.wake_at and not session.planning:
            session.wake_at = time
            heapq.heappush(self._queue, (time, next(self._order), session))

    def plan_everything(self, session: ViewerSession, now: float) -> None:
        for layer in session.layers:
            layer.plan_at = now
        for cursor in session.tracks.values():
            cursor.pending, session.tracks_plan_at = True, now
        self.reschedule(session)

    def due(self, timing: Timing, now: float, most: int, paused_until: float) -> list[DueJobs]:
        works: dict[tuple[VideoState, TiledPeriod], DueJobs] = {}
        while self._queue and self._queue[0][0] <= now and most:
            time, _, session = heapq.heappop(self._queue)
            if time != session.wake_at:
                continue
            session.wake_at = math.inf
            if self._admission.service_for(session.serial) is not ServiceLevel.PREDICTION:
                _cancel_plans(session)
                continue
            if now < (resumes := max(paused_until, session.resumes_at)):
                if not session.opening and resumes - session.heard < WATCHING_SECONDS:
                    self.reschedule(session, resumes)
                continue
            for period, job in JobBuilder(session, timing, self.switching, now).jobs().items():
                works.setdefault(
                    (session.video, period), DueJobs(session.video, session.tiled, period, [])
                ).jobs.append(job)
                session.planning += 1
                self._planning[job.viewer] = session
            self.reschedule(session)
            most -= 1
        return list(works.values())

    def finish(self, job: Job, now: float, *, lost: bool) -> ViewerSession:
        session = self._planning[job.viewer]
        session.planning -= 1
        if not session.planning:
            del self._planning[job.viewer]
        if lost and now - session.heard < _RETRIED_SECONDS:
            self.plan_everything(session, now)
        self.reschedule(session)
        return session


def _cancel_plans(session: ViewerSession) -> None:
    session.tracks_plan_at = math.inf
    for layer in session.layers:
        layer.plan_at = math.inf
