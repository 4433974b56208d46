"""The router's process, which serves all sites."""

from edge_app.node import ROUTER_NAME, Node
from edge_app.observer.background import MainThread
from edge_app.observer.pool import process
from edge_app.observer.pool.site_pool import SitePool
from edge_app.observer.shards.router import Router


def main() -> None:
    node = Node.from_environment()
    process.run(node, ROUTER_NAME, SitePool(node, MainThread(), lambda site, _: Router(site)), {})


if __name__ == "__main__":
    main()
