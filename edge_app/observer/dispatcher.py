"""Sending the engine's jobs to the workers in batches, and taking in the plans that come back."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from cachetools import TTLCache

from edge_app.chain import broker
from edge_app.chain.messages import Batch, BatchResult, Blob, JobGroup, pack
from edge_app.node import Node
from edge_app.observer.background import MainThread
from edge_app.observer.chain_client import BLOB_SECONDS, ChainClient
from edge_app.observer.manifests.side_files import SideFiles
from edge_app.observer.manifests.video import Video
from edge_app.observer.node_metrics import NodeMetrics
from host_system.files import read_bytes
from prediction.following.engine import Engine
from prediction.following.scheduler import DueJobs
from tiled_dash.video import TiledPeriod

# A batch costs some milliseconds of CPU however few viewers it carries, so the slower they return, the fewer are sent.
_SHORTEST_SPACING, _LONGEST_SPACING = 0.005, 0.1
_RETRY_SECONDS = 0.2


class _Sent(NamedTuple):
    when: float
    works: Sequence[DueJobs]
    on_report: Callable[[BatchResult], None]
    """Kept here, since the chain holds it only weakly."""


class Dispatcher:
    """Keeps a few batches of jobs in flight. Its own times are by the monotonic clock."""

    def __init__(
        self,
        node: Node,
        main: MainThread,
        chain: ChainClient,
        engine: Engine,
        metrics: NodeMetrics,
        video_of: Callable[[str], Video | None],
    ) -> None:
        self._main, self._chain, self._engine, self._metrics, self._video_of = main, chain, engine, metrics, video_of
        self.configure(node)
        self._in_flight: dict[int, _Sent] = {}
        self._published: TTLCache[str, bool] = TTLCache(math.inf, BLOB_SECONDS / 2)
        """The digests of the blobs in Redis. Each is sent again well before Redis drops it."""
        self._tiles: WeakKeyDictionary[TiledPeriod, Blob] = WeakKeyDictionary()
        self._not_before = 0.0

    def configure(self, node: Node) -> None:
        self._most_in_flight = math.ceil((node.settings.workers or 1) / node.shard_count) + 1
        self._model = Blob.of(read_bytes(node.settings.model)) if node.settings.model else None

    def wait(self, now: float) -> float:
        """The seconds until the next batch is due."""
        if len(self._in_flight) >= self._most_in_flight:
            return math.inf
        return max(self._engine.next_due - now, self._not_before - time.monotonic())

    def dispatch(self, now: float) -> None:
        clock = time.monotonic()
        for serial in [each for each, sent in self._in_flight.items() if clock - sent.when > broker.EXPIRES_SECONDS]:
            self._lost(serial)
        if self.wait(now) > 0 or not (works := self._engine.due(now)):
            return
        groups, needed = [], [self._model]
        for work in works:
            side_files = video.side_files if (video := self._video_of(work.video.name)) else SideFiles()
            groups.append(_job_group(work, tiles := self._tiles_of(work), side_files))
            needed += tiles, side_files.sfd, side_files.vosm
        blobs = {each for each in needed if each and each.digest not in self._published}
        self._published.update((blob.digest, True) for blob in blobs)
        on_report = self._on_report
        serial, self._not_before = self._chain.await_report(on_report), clock + _SHORTEST_SPACING
        self._in_flight[serial] = _Sent(clock, works, on_report)
        predictor, price = self._engine.policy.predictor, self._engine.gate.budget.price
        model = self._model.digest if self._model else None
        batch = Batch(self._chain.reports, serial, predictor, model, price, groups)
        on_failure = partial(self._main.call_soon, partial(self._lost, serial))
        self._chain.send(broker.PREDICT, pack(batch), list(blobs), on_failure)

    def _tiles_of(self, work: DueJobs) -> Blob:
        if (blob := self._tiles.get(work.period)) is None:
            layout, table, has_lower_copy, *_ = work.shape
            packed = pack((layout.tiles, layout.projection, table.tolist(), has_lower_copy))
            blob = self._tiles[work.period] = Blob.of(packed)
        return blob

    def _lost(self, serial: int) -> None:
        if sent := self._in_flight.pop(serial, None):
            self._metrics.counts.batches_lost += 1
            self._published.clear()
            self._not_before = time.monotonic() + _RETRY_SECONDS
            for work in sent.works:
                self._engine.on_plans(work, None, time.time())

    def _on_report(self, report: BatchResult) -> None:
        self._main.call_soon(partial(self._reported, report))

    def _reported(self, report: BatchResult) -> None:
        if (sent := self._in_flight.pop(report.serial, None)) is None:
            return
        round_trip, now = time.monotonic() - sent.when, time.time()
        self._not_before = max(self._not_before, sent.when + min(2 * round_trip, _LONGEST_SPACING))
        self._metrics.batch_done(report.predict_seconds, round_trip - report.predict_seconds)
        for work, plans in zip(sent.works, report.plans, strict=True):
            self._engine.on_plans(work, plans, now)
        if None in report.plans:
            self._published.clear()


def _job_group(work: DueJobs, tiles: Blob, side_files: SideFiles) -> JobGroup:
    sfd, vosm = (blob.digest if blob else None for blob in (side_files.sfd, side_files.vosm))
    shape, sizes = work.shape, work.sizes.astype(np.float32).tobytes()
    return JobGroup(tiles.digest, shape.segment_duration, shape.time_of_zero, sfd, vosm, sizes, work.jobs, work.crowd)
