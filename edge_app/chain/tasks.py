"""The worker's tasks."""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import redis

from edge_app.chain.messages import Batch, Parcel, Route, Sources, pack, unpack
from edge_app.chain.shelf import MissingBlobError, Shelf
from edge_app.chain.targets import targets_of
from edge_app.chain.warmer import Warmer
from prediction.planning.jobs import Plan, PlanLimits
from prediction.planning.planner import Case, plan
from prediction.planning.predictor_interface import Predictor, Scene

log = logging.getLogger(__name__)


class Tasks:
    def __init__(self, client: redis.Redis, warmer: Warmer) -> None:
        self._client, self.shelf, self._warmer = client, Shelf(client), warmer

    def predict(self, message: bytes) -> bytes:
        """A batch of viewers becomes the segments to fetch for them."""
        started, batch = time.perf_counter(), Batch.from_bytes(message)
        plans: list[Sequence[Plan] | None] = [None] * len(batch.parcels)
        to_warm = []
        cases = {number: case for number, parcel in enumerate(batch.parcels) if (case := self._case(parcel))}
        with suppress(MissingBlobError):
            predictor = self.shelf.predictor(batch.terms.predictor, batch.model)
            for (number, case), made in zip(
                cases.items(), _plan(predictor, list(cases.values()), batch.terms), strict=True
            ):
                plans[number] = made
                if batch.parcels[number].warm:
                    to_warm.append((case.scene.period, case.jobs, made))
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
            self.shelf.video(Sources(*unpack(message)))

    def _case(self, parcel: Parcel) -> Case | None:
        try:
            scene = Scene(
                self.shelf.video(parcel.sources).periods[parcel.period],
                self.shelf.semantics(parcel.sources),
                parcel.crowd,
            )
        except MissingBlobError:
            return None
        return Case(scene, np.frombuffer(parcel.sizes, np.float32), parcel.jobs)


def _plan(predictor: Predictor, cases: list[Case], terms: PlanLimits) -> list[list[Plan]]:
    try:
        return plan(predictor, cases, terms)
    except Exception:
        if len(cases) > 1:  # one video must not cost the others their plans
            return [_plan(predictor, [case], terms)[0] for case in cases]
        log.exception("cannot plan for a video")
        return [[Plan(job.viewer, []) for job in cases[0].jobs]]
