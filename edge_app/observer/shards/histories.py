"""Keeping the dashboard's history whole when videos change shards, or there are fewer shards than before."""

from contextlib import suppress
from dataclasses import replace

from edge_app.node import Node
from edge_app.observer.history import History


def take_over_histories(node: Node, history: History) -> None:
    """As an observer starts. It drops the videos that are not its own when it first saves."""
    numbers = (file.stem.rpartition("+")[2] for file in node.settings.folder.glob("history*+*.json"))
    absorbed = []
    for shard in {0, *map(int, filter(str.isdecimal, numbers))} - {node.shard}:
        file = replace(node, shard=shard).history_file
        if node.shard == 0 and shard >= node.shard_count and file.exists():
            history.absorb(History(file))
            absorbed.append(file)
        else:
            history.videos = History(file).videos | history.videos
    if absorbed:
        with suppress(OSError):
            history.saving()()
            for file in absorbed:
                file.unlink()
