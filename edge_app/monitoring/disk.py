"""The disk that holds the cache."""

import shutil
from typing import NamedTuple

from edge_app.node import Node


class Disk(NamedTuple):
    full: bool
    """Whether NGINX has been told to store nothing."""
    free_bytes: int


def read_disk(node: Node) -> Disk | None:
    try:
        return Disk((node.run / "disk/full.on").exists(), shutil.disk_usage(node.cache).free)
    except OSError:
        return None
