"""The access log's process."""

import signal
import time
from functools import partial

from edge_app.access_log import SERVICE_NAME
from edge_app.access_log.destination import Destination
from edge_app.access_log.lines import finished
from edge_app.access_log.spool import Spool, logs_by_spool, remove_unused_spools
from edge_app.node import Node
from edge_app.supervisor.health import Heartbeat, start_logging

_IDLE_SECONDS = 0.2
_CLOSING_SECONDS = 2.0  # what is left after them is written at the next start


class Writer:
    def __init__(self, node: Node) -> None:
        remove_unused_spools(node)
        logs = logs_by_spool(node)
        self._destinations = {path: Destination(path) for path in logs.values()}
        self._spools = [(Spool(files), self._destinations[path]) for files, path in logs.items()]

    def step(self) -> bool:
        """Whether any lines were taken."""
        busy = False
        for spool, destination in self._spools:
            spool.tidy()
            busy |= spool.pass_on(partial(_take, destination))
        return busy

    def flush(self) -> bool:
        results = [destination.flush() for destination in self._destinations.values()]
        return all(results)


def _take(destination: Destination, spooled: bytes) -> bool:
    if not destination.flush():
        return False
    destination.write(finished(spooled.decode("latin-1")).encode("latin-1"))
    return True


def main() -> None:
    start_logging()
    stopping: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: stopping.append(number))
    node = Node.from_environment()
    writer, heartbeat = Writer(node), Heartbeat(node, SERVICE_NAME)
    while not stopping:
        heartbeat.beat()
        if not writer.step():
            writer.flush()
            time.sleep(_IDLE_SECONDS)
    deadline = time.monotonic() + _CLOSING_SECONDS
    while time.monotonic() < deadline:
        is_written = writer.flush()
        if not writer.step():
            if is_written:
                break
            time.sleep(_IDLE_SECONDS)


if __name__ == "__main__":
    main()
