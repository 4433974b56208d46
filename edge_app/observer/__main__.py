"""An observer's process, which serves all sites."""

import sys

from host_system.garbage_collection import loading_modules

with loading_modules():
    from edge_app.node import Node
    from edge_app.observer.answers import QUESTIONS
    from edge_app.observer.background import MainThread
    from edge_app.observer.observer import Observer
    from edge_app.observer.pool import process
    from edge_app.observer.pool.site_pool import SitePool


class _Hosted(Observer):
    def has_news(self) -> bool:
        return self._tail.has_news()

    def reconfigure(self, node: Node) -> None:
        self.follow_reloads()


def main() -> None:
    sys.setswitchinterval(0.001)  # the sending thread must not wait 5 ms behind the main one at each call
    node = Node.from_environment()
    pool = SitePool(node, MainThread(), _Hosted)
    process.run(
        node,
        node.observer_name,
        pool,
        QUESTIONS,
        lambda: not all(each.tenant.dispatcher.connected for each in pool.tenancies.values() if each.tenant),
    )


if __name__ == "__main__":
    main()
