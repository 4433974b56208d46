"""Learning the manifests that a site was provisioned with, before any viewer asks for them."""

from functools import partial

from edge_app.nginx.private_listener import PrivateListener, Relayed
from edge_app.node import Node
from edge_app.observer.background import Background, MainThread

# The origin may not have the manifest until its event begins.
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 1.0, 60.0


class EntryPoints:
    """The app fetches each as it does for a player, so it reaches whichever observer its video belongs to."""

    def __init__(self, node: Node, main: MainThread) -> None:
        self._node, self._listener, self._fetching = node, PrivateListener(node), Background(main, "entry-points")
        self._missing: set[str] = set()
        self._next_try, self._pause = 0.0, _FIRST_PAUSE_SECONDS
        self._source: object = None

    def tidy(self, now: float) -> None:
        settings = self._node.settings
        if settings.rules is None or self._node.shard or self._fetching.pending:
            return
        if (source := (settings.origin, settings.rules)) != self._source:
            self._source, self._missing = source, set(settings.rules.entry_points)
            self._next_try, self._pause = now, _FIRST_PAUSE_SECONDS
        if now < self._next_try:
            return
        self._next_try, self._pause = now + self._pause, min(2 * self._pause, _LONGEST_PAUSE_SECONDS)
        for target in self._missing:
            self._fetching.run(partial(self._listener.relay, target), partial(self._on_relayed, target))

    def _on_relayed(self, target: str, relayed: Relayed | None) -> None:
        if relayed and relayed.status == 200:
            self._missing.discard(target)
