"""The main loop of an observer's process, and of the router's."""

import os
import signal
from collections.abc import Callable
from typing import NoReturn

from edge_app.node import Node
from edge_app.observer.pool.query_socket import Questions, start_answering
from edge_app.observer.pool.site_pool import SitePool
from edge_app.observer.pool.tenancy import T, name_sites_in_the_log
from edge_app.supervisor.health import Heartbeat, start_logging
from host_system.garbage_collection import collect_seldom
from host_system.processes import allow_many_files


def run(
    node: Node, name: str, pool: SitePool[T], questions: Questions, lacks_redis: Callable[[], bool] = lambda: False
) -> NoReturn:
    """Serves the sites until SIGTERM. The supervisor knows the process by `name`."""
    start_logging()
    name_sites_in_the_log()
    stopping: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: stopping.append(number))
    allow_many_files()  # each site keeps a few open
    collect_seldom()
    while pool.is_opening and not stopping:
        pool.main.run_calls(pool.step())
    start_answering(name, pool, questions)
    heartbeat = Heartbeat(node, name)
    while not stopping:
        pool.main.run_calls(pool.step())
        if lacks_redis():
            heartbeat.wait_for_redis()
        else:
            heartbeat.beat()
    pool.close()
    os._exit(0)  # other threads may be waiting for the origin
