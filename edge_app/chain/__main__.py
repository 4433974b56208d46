"""A Celery worker. It sends itself a task now and then, so that the supervisor can see that it still consumes."""

import os
import sys
import threading
import time
from contextlib import suppress

from host_system.garbage_collection import collect_seldom, loading_modules

with loading_modules():
    import redis
    from kombu.exceptions import KombuError

    from edge_app.chain import broker
    from edge_app.chain.tasks import Tasks
    from edge_app.chain.warmer import Warmer
    from edge_app.node import Node
    from edge_app.supervisor.health import Heartbeat, start_logging
    from prediction.offline.reference_video import GRID
    from prediction.views.gaze import gaze_table

_PULSE_SECONDS = 1.0


def main(name: str) -> None:
    start_logging()
    node = Node.from_environment()
    client = broker.connect(node.redis_url)
    app = broker.celery_app(node.redis_url)
    heartbeat = Heartbeat(node, name)
    tasks = Tasks(client, Warmer(node.settings))
    own_queue = f"{broker.NAMESPACE}:pulse:{node.name}:{name}"
    gaze_table(GRID)  # the first viewer should not wait for the geometry that all layouts share

    @app.task(name=broker.PREDICT)  # type: ignore[untyped-decorator]
    def predict(message: bytes) -> None:
        heartbeat.beat()
        tasks.predict(message)

    @app.task(name=broker.PREFETCH)  # type: ignore[untyped-decorator]
    def prefetch(message: bytes) -> None:
        tasks.prefetch(message)

    @app.task(name=broker.PULSE)  # type: ignore[untyped-decorator]
    def pulse() -> None:
        heartbeat.beat()
        tasks.blobs.drop_unused()

    def keep_pulsing() -> None:
        while True:
            try:
                pulse.apply_async(queue=own_queue)
            except (KombuError, redis.RedisError, OSError):
                os._exit(1)
            time.sleep(_PULSE_SECONDS)

    while not _answers(client, own_queue):
        heartbeat.wait_for_redis()
        time.sleep(0.1)
    worker = app.Worker(
        hostname=f"{name}@{node.name}",
        queues=[broker.QUEUE, own_queue],
        pool_cls="solo",
        concurrency=1,
        quiet=True,
        loglevel="WARNING",
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    threading.Thread(target=keep_pulsing, daemon=True).start()
    collect_seldom()
    worker.start()


def _answers(client: redis.Redis, own_queue: str) -> bool:
    with suppress(redis.RedisError):
        client.delete(own_queue)
        return True
    return False


if __name__ == "__main__":
    main(sys.argv[1])
