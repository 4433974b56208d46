"""How a reload reaches the processes that are running: through a file, which each looks at as it works."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from edge_app.node import Node
from edge_app.settings.declared import Settings
from edge_app.settings.sources import as_texts, from_texts
from host_system.errors import ViewaheadError
from host_system.files import write_atomically


def settings_file(node: Node) -> Path:
    return node.run / f"settings-{'-'.join(node.settings.roles)}.json"


@contextmanager
def publishing(node: Node) -> Iterator[None]:
    """Written first, which may fail, and published only if the block succeeds."""
    draft = settings_file(node).with_suffix(".draft")
    write_atomically(draft, json.dumps(as_texts(node.settings)).encode(), mode=0o600)
    try:
        yield
        draft.replace(settings_file(node))
    finally:
        draft.unlink(missing_ok=True)


class ReloadedSettings:
    def __init__(self, node: Node) -> None:
        self._node, self._file = node, str(settings_file(node))
        self._seen: tuple[int, int] | None = None

    def take(self) -> Node | None:
        """The whole node, once after each reload."""
        with suppress(OSError, ValueError, TypeError, AttributeError, ViewaheadError):
            status = os.stat(self._file)
            if (stamp := (status.st_ino, status.st_mtime_ns)) != self._seen:
                with open(self._file, "rb") as file:
                    self._seen = stamp
                    return Node(from_texts(json.load(file)), self._node.secret)
        return None


def update_in_place(settings: Settings, newer: Settings) -> Settings:
    """For a process whose parts all hold the same object, and must not be built anew. Gives the old values."""
    before = replace(settings)
    vars(settings).update(vars(newer))
    return before
