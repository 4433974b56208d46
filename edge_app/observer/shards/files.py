"""What a site's shards and their router share in the run folder."""

import os
from contextlib import suppress
from pathlib import Path

from edge_app.node import Node


def claims_file(node: Node) -> Path:
    """Claims hold only among as many shards as made them."""
    return node.run / f"{node.router_name}.{node.shard_count}.claims"


def limits_file(node: Node) -> Path:
    return node.run / f"{node.router_name}.limits"


def remove_shared_files(node: Node) -> None:
    """While no shard runs. Lines and claims may hold viewers' tokens."""
    logs = [each.observer_log for each in node.shards() if each.observer_log != node.request_log]
    for file in (*node.run.glob(f"{node.router_name}.*.claims*"), limits_file(node), *logs):
        with suppress(OSError):
            os.unlink(file)
