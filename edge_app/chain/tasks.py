"""The two tasks of the chain."""

import logging
import time
from collections.abc import Iterator, Sequence

import numpy as np
import redis

from edge_app.chain.messages import Batch, Parcel, Report, Route, pack, unpack
from edge_app.chain.shelf import MissingBlobError, Shelf
from edge_app.chain.warmer import Warmer
from edge_app.node import request_for
from prediction.jobs import Plan
from prediction.planner import plan
from prediction.predictors import Scene
from tiled_dash.urls import with_query
from tiled_dash.video import Stage

log = logging.getLogger(__name__)


class Tasks:
    def __init__(self, client: redis.Redis) -> None:
        self._client, self.shelf, self._warmer = client, Shelf(client), Warmer()

    def predict(self, message: bytes) -> bytes:
        """A batch of viewers becomes the segments to fetch for them."""
        started, batch = time.perf_counter(), Batch.from_bytes(message)
        plans: list[Sequence[Plan] | None] = []
        ranked: list[tuple[int, str, str]] = []
        for parcel in batch.parcels:
            try:
                stage = self.shelf.video(parcel.sources).stages[parcel.stage]
                made = self._plan(stage, parcel, batch)
                ranked += _targets(stage, parcel, made)
                plans.append(made)
            except MissingBlobError:
                plans.append(None)
            except redis.RedisError:
                raise
            except Exception:
                log.exception("cannot plan for %s", parcel.sources.url.partition("?")[0])  # the other videos go on
                plans.append([Plan(job.viewer, []) for job in parcel.jobs])
        # Each viewer's most pressing order goes before anyone's second.
        targets = [each[1:] for each in sorted(ranked, key=lambda each: each[0])]
        return pack((batch.route, targets, pack(Report(batch.serial, time.perf_counter() - started, plans))))

    def prefetch(self, message: bytes) -> None:
        fields, targets, report = unpack(message)
        route = Route(*fields)
        self._warmer.warm(route, targets)
        pipeline = self._client.pipeline(transaction=False)
        pipeline.rpush(route.reports, report)
        pipeline.expire(route.reports, 5)
        pipeline.execute()

    def _plan(self, stage: Stage, parcel: Parcel, batch: Batch) -> list[Plan]:
        predictor = self.shelf.predictor(batch.terms.predictor, batch.model)
        scene = Scene(stage, self.shelf.semantics(parcel.sources), parcel.crowd)
        return plan(predictor, scene, np.frombuffer(parcel.sizes, np.float32), parcel.jobs, batch.terms)


def _targets(stage: Stage, parcel: Parcel, plans: Sequence[Plan]) -> Iterator[tuple[int, str, str]]:
    for job, own in zip(parcel.jobs, plans, strict=True):
        for rank, (step, track) in enumerate(own.orders):
            if request := request_for(stage.tracks[track].address(step)):
                yield rank, request[0] if job.query is None else with_query(request[0], job.query), request[1]
