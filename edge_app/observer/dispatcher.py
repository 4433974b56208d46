"""Sending the engine's jobs down the Celery chain in batches, and taking in the plans that come back."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import count
from typing import Any, NamedTuple, cast

import numpy as np
import redis
from kombu.exceptions import KombuError

from edge_app.chain import broker
from edge_app.chain.messages import Batch, BatchResult, Blob, JobGroup, Route, VideoSources, blob_key, pack
from edge_app.chain.targets import target_of, targets_of
from edge_app.chain.warmer import USUAL_PATIENCE, Warmer
from edge_app.node import Node
from edge_app.observer.background import Background, MainThread
from edge_app.observer.manifests.side_files import SideFiles
from edge_app.observer.manifests.version import WorkerCopy
from edge_app.observer.manifests.video import Video
from edge_app.observer.node_metrics import NodeMetrics
from host_system.files import read_bytes
from prediction.following.admission import ServiceLevel
from prediction.following.engine import Engine
from prediction.following.scheduler import DueJobs
from tiled_dash.credentials import may_hold_credentials
from tiled_dash.url_map import LocatedSegment

log = logging.getLogger(__name__)

# A chain costs some 5 ms of CPU however few viewers it carries, so the slower they return, the fewer are sent.
_SPACING_SECONDS = 0.005
_LONGEST_SPACING = 0.1
_LEAST_PATIENCE = 0.1  # seconds; an origin slower than a segment is planned for further ahead
_READING_SECONDS = 0.02  # for a worker to read a manifest of some 70 Representations
_BLOB_SECONDS = 120
_MOST_HINTED, _MOST_READ_AHEAD = 2000, 8
_TASK_OPTIONS = {"expires": broker.EXPIRES_SECONDS, "argsrepr": "", "ignore_result": True}
_LONGEST_QUEUE = 200  # chains; it grows only while no worker consumes


class _Sent(NamedTuple):
    when: float
    works: Sequence[DueJobs]
    warmed_by_worker: Sequence[bool]


class Dispatcher:
    def __init__(
        self,
        node: Node,
        main: MainThread,
        engine: Engine,
        metrics: NodeMetrics,
        video_of: Callable[[str], Video | None],
    ) -> None:
        self._engine, self._metrics, self._main, self._video_of = engine, metrics, main, video_of
        self._client = broker.connect(node.redis_url)
        self._celery = broker.celery_app(node.redis_url)
        self.configure(node)
        self._warmer: Warmer | None = None
        self._sending = Background(main, "sending")
        self._in_flight: dict[int, _Sent] = {}
        self._published: dict[str, float] = {}
        self._serials = count(time.time_ns())  # a report meant for the observer before this one matches none
        self._not_before = self._round_trip = 0.0
        self._producer: Any = None
        self._prefetch_task = self._celery.signature(broker.PREFETCH, options=_TASK_OPTIONS)
        self._trim = False
        self._hinted: deque[tuple[str, str]] = deque(maxlen=_MOST_HINTED)
        self._hint_serials = count()
        self._next_segments: list[tuple[str, str]] = []
        self._hinted_at = self._read_ahead_at = 0.0
        self._updated: deque[WorkerCopy] = deque(maxlen=_MOST_READ_AHEAD)
        self.connected = False
        threading.Thread(target=self._listen, name="reports", daemon=True).start()

    def configure(self, node: Node) -> None:
        warm = node.settings.warm_listen
        host = node.settings.warm_host or warm.reachable.host
        self._route = Route(host, warm.port, node.key("warm"), f"{broker.NAMESPACE}:{node.reports_list}")
        self._own_route = self._route._replace(warm_host=warm.reachable.host)
        self._settings = node.settings
        self._most_in_flight = math.ceil((node.settings.workers or 1) / node.shard_count) + 1
        self._model = Blob.of(read_bytes(node.settings.model)) if node.settings.model else None

    @property
    def next_due(self) -> float:
        return max(self._engine.next_due, self._not_before) if self._has_room else float("inf")

    @property
    def _has_room(self) -> bool:
        return max(len(self._in_flight), self._sending.pending) < self._most_in_flight

    def planning_delay(self, now: float) -> float:
        """How long a batch takes to come back, or has been away."""
        return max([self._round_trip, *(now - sent.when for sent in self._in_flight.values())])

    def prefetch_next(self, located: LocatedSegment) -> None:
        """A track's next segment. It skips the chain, which is what overload has to spare."""
        if request := target_of(located.track, located.segment_index, located.query):
            self._next_segments.append(request)

    def prefetch(self, target: str, range_header: str) -> None:
        """For an object that needs no plan."""
        if time.time() < self._engine.paused_until:
            return
        if self._engine.admission.service_for(next(self._hint_serials)) is ServiceLevel.NONE:
            self._engine.admission.shed += 1
        elif may_hold_credentials(target):
            self._warm_here([(target, range_header)])
        else:
            self._hinted.append((target, range_header))

    def read_ahead(self, copy: WorkerCopy) -> None:
        """For a live manifest's new version, which the next plan will need."""
        self._updated.append(copy)

    def _warm_here(self, targets: list[tuple[str, str]], patience: float = USUAL_PATIENCE) -> None:
        """Viewers' tokens never go through Redis."""
        self._warmer = self._warmer or Warmer(self._settings)
        self._warmer.warm(self._own_route, targets, patience)
        self._engine.admission.shed += self._warmer.take_dropped(self._own_route)

    def _dispatch_hinted(self, now: float) -> None:
        if abs(now - self._hinted_at) > _SPACING_SECONDS and self._sending.pending < self._most_in_flight:
            message = pack((self._route, list(self._hinted), USUAL_PATIENCE, None))
            self._sending.run(partial(self._send, message, [], broker.PREFETCH))
            self._hinted.clear()
            self._hinted_at = now

    def _dispatch_updated(self, now: float) -> None:
        """One at a time, and only to an idle worker: plans come first."""
        if self._in_flight or self._sending.pending or self._engine.next_due < now + _READING_SECONDS:
            return
        copy, self._read_ahead_at = self._updated.popleft(), now
        message = pack(
            VideoSources(copy.url, copy.manifest.digest, indexes=copy.indexes.digest if copy.indexes else None)
        )
        blobs = self._unpublished((copy.manifest, copy.indexes), now)
        self._sending.run(partial(self._send, message, blobs, broker.READ_AHEAD))

    def _unpublished(self, blobs: Iterable[Blob | None], now: float) -> list[Blob]:
        """Those that Redis may lack, which the caller is to send."""
        due = [blob for blob in blobs if blob and now - self._published.get(blob.digest, 0) > _BLOB_SECONDS / 2]
        self._published.update((blob.digest, now) for blob in due)
        return due

    def dispatch(self, now: float) -> None:
        if self._next_segments:
            self._warm_here(self._next_segments)
            self._next_segments = []
        if self._hinted:
            self._dispatch_hinted(now)
        if self._updated and abs(now - self._read_ahead_at) > _READING_SECONDS:
            self._dispatch_updated(now)
        for serial in [serial for serial, sent in self._in_flight.items() if now - sent.when > broker.EXPIRES_SECONDS]:
            self._lost(serial)
        if now < self.next_due or not (works := self._engine.due(now)):
            return
        job_groups, blobs, sent = [], [], []
        for work in works:
            video = self._video_of(work.video.name)
            if video is None or (copy := video.worker_copies.get(work.tiled)) is None:
                self._engine.on_plans(work, None, now)
                continue
            job_groups.append(_job_group(work, copy, video.side_files))
            sent.append(work)
            needed = (copy.manifest, copy.indexes, video.side_files.sfd, video.side_files.vosm, self._model)
            blobs += self._unpublished(needed, now)
        spacing = max(_SPACING_SECONDS, min(self._round_trip, _LONGEST_SPACING), self._engine.admission.batch_seconds)
        serial, self._not_before = next(self._serials), now + spacing
        self._in_flight[serial] = _Sent(now, sent, [job_group.warm for job_group in job_groups])
        model = self._model.digest if self._model else None
        message = pack(Batch(self._route, serial, self._engine.limits(sent), job_groups, model, self._patience(sent)))
        self._sending.run(partial(self._send, message, blobs), lambda went: None if went else self._lost(serial))

    def _patience(self, works: Sequence[DueJobs]) -> float:
        """How long their prefetches may wait to be sent, and still arrive before the next segment is asked for."""
        duration = min((work.period.segment_duration for work in works), default=0.0)
        return max(_LEAST_PATIENCE, duration - self._round_trip - self._engine.delay.mean)

    def _send(self, message: bytes, blobs: list[Blob], lone_task: str | None = None) -> bool:
        try:
            if blobs or self._trim or lone_task:
                self._trim, pipeline = False, self._client.pipeline(transaction=False)
                for blob in blobs:
                    pipeline.set(blob_key(blob.digest), blob.packed, ex=_BLOB_SECONDS)
                pipeline.ltrim(broker.QUEUE, 0, _LONGEST_QUEUE)
                pipeline.execute()
            self._producer = self._producer or self._celery.amqp.Producer(self._celery.connection_for_write())
            # The message that `predict | prefetch` would send, for two thirds of its cost.
            task, chain = (lone_task, None) if lone_task else (broker.PREDICT, [self._prefetch_task])
            self._celery.send_task(task, (message,), chain=chain, producer=self._producer, **_TASK_OPTIONS)
        except (KombuError, redis.RedisError, OSError):
            if self._producer:
                self._producer.connection.collect()
            self._producer = None
            return False
        return True

    def _lost(self, serial: int) -> None:
        if sent := self._in_flight.pop(serial, None):
            now = time.time()
            self._metrics.counts.batches_lost += 1
            self._published.clear()
            self._trim, self._not_before = True, now + 0.2
            for work in sent.works:
                self._engine.on_plans(work, None, now)

    def _reported(self, report: BatchResult) -> None:
        if (sent := self._in_flight.pop(report.serial, None)) is None:
            return
        now = time.time()
        self._round_trip += 0.1 * (min(now - sent.when, 4 * _LONGEST_SPACING) - self._round_trip)
        self._engine.admission.shed += report.dropped
        self._metrics.batch_done(report.predict_seconds, now - sent.when - report.predict_seconds)
        private = []
        for work, plans, is_warmed in zip(sent.works, report.plans, sent.warmed_by_worker, strict=True):
            self._engine.on_plans(work, plans, now)
            if plans and not is_warmed:
                private.append((work.period, work.jobs, plans))
        if private:
            self._warm_here(targets_of(private), self._patience(sent.works))
        if None in report.plans:
            self._published.clear()

    def _listen(self) -> None:
        while True:
            try:
                popped = cast(tuple[bytes, bytes] | None, self._client.blpop([self._route.reports], timeout=1))
                self.connected = True
                if popped:
                    self._main.call_soon(partial(self._reported, BatchResult.from_bytes(popped[1])))
            except (redis.RedisError, ValueError, TypeError) as error:
                if self.connected:
                    log.warning("Redis: %s", error)
                self.connected = False
                time.sleep(0.1)

    def tidy(self, now: float) -> None:
        if now - self._not_before > 1:
            self._round_trip = 0.0
        self._published = {digest: when for digest, when in self._published.items() if now - when < _BLOB_SECONDS}


def _job_group(work: DueJobs, copy: WorkerCopy, side_files: SideFiles) -> JobGroup:
    sfd, vosm, indexes = (blob.digest if blob else None for blob in (side_files.sfd, side_files.vosm, copy.indexes))
    jobs, warm = work.jobs, not copy.private and not any(job.query for job in work.jobs)
    if not warm:
        # A planner needs to know only which viewers reach the same cache entries.
        variants = [work.video.variant(work.period, job.query) for job in jobs]
        jobs = [job._replace(query=str(variants.index(own))) for job, own in zip(jobs, variants, strict=True)]
    sources = VideoSources(copy.url, copy.manifest.digest, sfd, vosm, indexes)
    return JobGroup(sources, work.period.index, work.sizes.astype(np.float32).tobytes(), jobs, work.crowd, warm)
