"""The worker's tasks."""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import redis

from edge_app.chain.messages import Batch, JobGroup, Route, VideoSources, pack, unpack
from edge_app.chain.targets import targets_of
from edge_app.chain.video_cache import MissingBlobError, VideoCache
from edge_app.chain.warmer import Warmer
from prediction.planning.jobs import Plan, PlanLimits
from prediction.planning.planner import PlanningInput, plan
from prediction.planning.predictor_interface import Predictor, VideoContext

log = logging.getLogger(__name__)


class Tasks:
    def __init__(self, client: redis.Redis, warmer: Warmer) -> None:
        self._client, self.video_cache, self._warmer = client, VideoCache(client), warmer

    def predict(self, message: bytes) -> bytes:
        """A batch of viewers becomes the segments to fetch for them."""
        started, batch = time.perf_counter(), Batch.from_bytes(message)
        plans: list[Sequence[Plan] | None] = [None] * len(batch.job_groups)
        to_warm = []
        cases = {number: case for number, job_group in enumerate(batch.job_groups) if (case := self._case(job_group))}
        with suppress(MissingBlobError):
            predictor = self.video_cache.predictor(batch.limits.predictor, batch.model)
            for (number, case), made in zip(
                cases.items(), _plan(predictor, list(cases.values()), batch.limits), strict=True
            ):
                plans[number] = made
                if batch.job_groups[number].warm:
                    to_warm.append((case.context.period, case.jobs, made))
        report = (batch.serial, time.perf_counter() - started, plans)
        return pack((batch.route, targets_of(to_warm), batch.patience, report))

    def prefetch(self, message: bytes) -> None:
        """Hints come here without a prediction, and so without a report."""
        fields, targets, patience, report = unpack(message)
        route = Route(*fields)
        self._warmer.warm(route, targets, patience)
        if not report:
            return
        pipeline = self._client.pipeline(transaction=False)
        pipeline.rpush(route.reports, pack((report, self._warmer.take_dropped(route))))
        pipeline.expire(route.reports, 5)
        pipeline.execute()

    def read_ahead(self, message: bytes) -> None:
        """Reads a live manifest between segments, so that the plan for a new segment need not wait for that."""
        with suppress(MissingBlobError):
            self.video_cache.video(VideoSources(*unpack(message)))

    def _case(self, job_group: JobGroup) -> PlanningInput | None:
        try:
            scene = VideoContext(
                self.video_cache.video(job_group.sources).periods[job_group.period],
                self.video_cache.semantics(job_group.sources),
                job_group.crowd,
            )
        except MissingBlobError:
            return None
        return PlanningInput(scene, np.frombuffer(job_group.sizes, np.float32), job_group.jobs)


def _plan(predictor: Predictor, cases: list[PlanningInput], limits: PlanLimits) -> list[list[Plan]]:
    try:
        return plan(predictor, cases, limits)
    except Exception:
        if len(cases) > 1:  # one video must not cost the others their plans
            return [_plan(predictor, [case], limits)[0] for case in cases]
        log.exception("cannot plan for a video")
        return [[Plan(job.viewer, []) for job in cases[0].jobs]]
