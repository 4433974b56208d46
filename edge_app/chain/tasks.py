"""The worker's tasks. Between the two, the observer's gate admits what it will of the plans."""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import redis

from edge_app.chain.blob_cache import BlobCache, MissingBlobError
from edge_app.chain.messages import Batch, BatchResult, JobGroup, Route, pack, unpack
from edge_app.chain.warmer import Warmer
from prediction.planning.jobs import Plan
from prediction.planning.planner import PlanningInput, plan
from prediction.planning.predictor_interface import Predictor

log = logging.getLogger(__name__)


class Tasks:
    def __init__(self, client: redis.Redis, warmer: Warmer) -> None:
        self._client, self.blobs, self._warmer = client, BlobCache(client), warmer

    def predict(self, message: bytes) -> None:
        """Makes a plan for each viewer of a batch, and hands them to the observer."""
        started, batch = time.perf_counter(), Batch.from_bytes(message)
        plans: list[Sequence[Plan] | None] = [None] * len(batch.job_groups)
        cases = {number: case for number, group in enumerate(batch.job_groups) if (case := self._case(group))}
        with suppress(MissingBlobError):
            predictor = self.blobs.predictor(batch.predictor, batch.model)
            for number, made in zip(cases, _plan(predictor, list(cases.values()), batch.price), strict=True):
                plans[number] = made
        pipeline = self._client.pipeline(transaction=False)
        pipeline.rpush(batch.reports, pack(BatchResult(batch.serial, time.perf_counter() - started, plans)))
        pipeline.expire(batch.reports, 5)
        pipeline.execute()

    def prefetch(self, message: bytes) -> None:
        """Warms a node's cache with what its gate has admitted."""
        route, targets, usual_seconds = unpack(message)
        self._warmer.warm(Route(*route), targets, usual_seconds)

    def _case(self, group: JobGroup) -> PlanningInput | None:
        try:
            shape, semantics = self.blobs.shape(group), self.blobs.semantics(group)
        except MissingBlobError:
            return None
        return PlanningInput(shape, np.frombuffer(group.sizes, np.float32), group.jobs, semantics, group.crowd)


def _plan(predictor: Predictor, cases: list[PlanningInput], price: float) -> list[list[Plan]]:
    try:
        return plan(predictor, cases, price)
    except Exception:
        if len(cases) > 1:  # one video must not cost the others their plans
            return [_plan(predictor, [case], price)[0] for case in cases]
        log.exception("cannot plan for a video")
        return [[Plan(job.viewer, []) for job in cases[0].jobs]]
