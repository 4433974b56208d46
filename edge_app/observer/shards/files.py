"""What a site's shards and their router share in the run folder."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from edge_app.node import Node


def claims_file(node: Node) -> Path:
    return node.shard_file("router.claims")


def limits_file(node: Node) -> Path:
    return node.shard_file("router.limits")


def start_afresh(node: Node) -> None:
    """Before any observer of any site starts. A `serve` that was killed may have had another number of them."""
    for pattern in ("*.claims*", "*.limits", "*.requests"):
        _delete(node.run.glob(f"observer{pattern}"))
    with suppress(OSError):
        node.shard_count_file.write_text(str(node.shard_count))


def remove(node: Node) -> None:
    """Once a site's shards have stopped. Their lines and claims may hold viewers' tokens."""
    if node.shard_count > 1:
        _delete(Path(f"{claims_file(node)}{ending}") for ending in ("", "-wal", "-shm"))
        _delete([limits_file(node), *(each.observer_log for each in node.shards())])


def _delete(files: Iterable[Path]) -> None:
    for file in files:
        with suppress(OSError):
            file.unlink()
