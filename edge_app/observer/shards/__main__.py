"""The router's process."""

import signal
import time

from edge_app.node import Node
from edge_app.observer.shards.router import Router
from edge_app.supervisor.health import Heartbeat, start_logging

_BUSY_POLL_SECONDS, _IDLE_POLL_SECONDS = 0.003, 0.015
_BUSY_SECONDS = 2.0  # since the last line


def main() -> None:
    start_logging()
    stopping: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: stopping.append(number))
    node = Node.from_environment()
    router = Router(node)
    heartbeat = Heartbeat(node, node.router_name)
    last_line = 0.0
    while not stopping:
        if router.step():
            last_line = time.monotonic()
        heartbeat.beat()
        if not router.behind:
            time.sleep(_BUSY_POLL_SECONDS if time.monotonic() - last_line < _BUSY_SECONDS else _IDLE_POLL_SECONDS)


if __name__ == "__main__":
    main()
