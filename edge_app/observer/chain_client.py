"""The observer's end of the chain: sending all sites' tasks and taking in reports, never waiting for Redis."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from typing import Any, cast
from weakref import WeakValueDictionary

import redis
from kombu.exceptions import KombuError

from edge_app.chain import broker
from edge_app.chain.messages import BatchResult, Blob, blob_key
from edge_app.node import Node
from edge_app.observer.background import Background, MainThread

log = logging.getLogger(__name__)

BLOB_SECONDS = 120
_TASK_OPTIONS = {"expires": broker.EXPIRES_SECONDS, "argsrepr": "", "ignore_result": True}
_LONGEST_QUEUE = 200  # tasks; it grows only while no worker consumes


class ChainClient:
    def __init__(self, node: Node, main: MainThread) -> None:
        self._redis = broker.connect(node.redis_url)
        self._celery = broker.celery_app(node.redis_url)
        self._sending = Background(main, "sending")
        self._producer: Any = None
        self.reports = f"{broker.NAMESPACE}:{node.reports_list}"
        self._serials = count(time.time_ns())  # a report meant for the observer before this one matches none
        self._awaited = WeakValueDictionary[int, Callable[[BatchResult], None]]()
        self.connected = False
        threading.Thread(target=self._listen, name="reports", daemon=True).start()

    def await_report(self, on_report: Callable[[BatchResult], None]) -> int:
        """Gives a batch its serial. `on_report` is called on another thread, and only while the caller keeps it."""
        self._awaited[serial := next(self._serials)] = on_report
        return serial

    def send(self, task: str, message: bytes, blobs: Sequence[Blob], on_failure: Callable[[], object]) -> None:
        """`on_failure` is called outside any site's turn, so it should pass the news on with `call_soon`."""
        work = partial(self._send, task, message, blobs)
        if not self._sending.run(work, lambda went: None if went else on_failure()):
            on_failure()

    def _send(self, task: str, message: bytes, blobs: Sequence[Blob]) -> bool:
        try:
            if blobs:  # as after every batch that was lost
                pipeline = self._redis.pipeline(transaction=False)
                for blob in blobs:
                    pipeline.set(blob_key(blob.digest), blob.packed, ex=BLOB_SECONDS)
                pipeline.ltrim(broker.QUEUE, 0, _LONGEST_QUEUE)
                pipeline.execute()
            self._producer = self._producer or self._celery.amqp.Producer(self._celery.connection_for_write())
            self._celery.send_task(task, (message,), producer=self._producer, **_TASK_OPTIONS)
        except (KombuError, redis.RedisError, OSError):
            if self._producer:
                self._producer.connection.collect()
            self._producer = None
            return False
        return True

    def _listen(self) -> None:
        while True:
            try:
                popped = cast(tuple[bytes, bytes] | None, self._redis.blpop([self.reports], timeout=1))
                self.connected = True
                if popped:
                    self._hand_over(BatchResult.from_bytes(popped[1]))
            except (redis.RedisError, ValueError, TypeError) as error:
                if self.connected:
                    log.warning("Redis: %s", error)
                self.connected = False
                time.sleep(0.1)

    def _hand_over(self, report: BatchResult) -> None:
        if on_report := self._awaited.get(report.serial):
            on_report(report)
