"""An observer's process, which serves all sites."""

import sys
from functools import partial

from host_system.garbage_collection import loading_modules

with loading_modules():
    from edge_app.node import Node
    from edge_app.observer.answers import QUESTIONS
    from edge_app.observer.background import MainThread
    from edge_app.observer.pool import process
    from edge_app.observer.pool.site_pool import SitePool
    from edge_app.observer.shards.shard import open_observer
    from edge_app.observer.shared import SharedParts


def main() -> None:
    sys.setswitchinterval(0.001)  # the sending thread must not wait 5 ms behind the main one at each call
    node, main_thread = Node.from_environment(), MainThread()
    shared = SharedParts(node, main_thread)
    pool = SitePool(node, main_thread, partial(open_observer, shared))
    process.run(node, node.observer_name, pool, QUESTIONS, lacks_redis=lambda: not shared.chain.connected)


if __name__ == "__main__":
    main()
