"""The observer's end of the chain: sending tasks to the workers without ever waiting for Redis."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import redis
from kombu.exceptions import KombuError

from edge_app.chain import broker
from edge_app.chain.messages import Blob, blob_key
from edge_app.observer.background import Background, MainThread

BLOB_SECONDS = 120
_TASK_OPTIONS = {"expires": broker.EXPIRES_SECONDS, "argsrepr": "", "ignore_result": True}
_LONGEST_QUEUE = 200  # tasks; it grows only while no worker consumes


class ChainClient:
    def __init__(self, redis_url: str, main: MainThread) -> None:
        self.redis = broker.connect(redis_url)
        self._celery = broker.celery_app(redis_url)
        self._sending = Background(main, "sending")
        self._producer: Any = None

    def send(self, task: str, message: bytes, blobs: Sequence[Blob], on_failure: Callable[[], object]) -> None:
        work = partial(self._send, task, message, blobs)
        if not self._sending.run(work, lambda went: None if went else on_failure()):
            on_failure()

    def _send(self, task: str, message: bytes, blobs: Sequence[Blob]) -> bool:
        try:
            if blobs:  # as after every batch that was lost
                pipeline = self.redis.pipeline(transaction=False)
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
