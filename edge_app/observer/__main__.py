"""The observer's process."""

import os
import signal
import sys

from host_system.garbage_collection import collect_seldom, loading_modules

with loading_modules():
    from edge_app.node import Node
    from edge_app.observer.background import MainThread
    from edge_app.observer.observer import Observer
    from edge_app.observer.query_socket import start_answering
    from edge_app.supervisor.health import Heartbeat, start_logging


def main() -> None:
    start_logging()
    stopping: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: stopping.append(number))
    sys.setswitchinterval(0.001)  # the sending thread must not wait 5 ms behind the main one at each call
    node = Node.from_environment()
    observer, heartbeat = Observer(node, MainThread()), Heartbeat(node, node.observer_name)
    start_answering(observer)
    collect_seldom()
    while not stopping:
        observer.follow_reloads()
        observer.main.run_calls(observer.step())
        if observer.dispatcher.connected:
            heartbeat.beat()
        else:
            heartbeat.wait_for_redis()
    observer.close()
    os._exit(0)  # other threads may be waiting for the origin


if __name__ == "__main__":
    main()
