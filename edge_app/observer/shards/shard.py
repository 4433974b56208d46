"""An observer that has a share of a site's videos: all that it does otherwise than a lone one."""

import time

from edge_app.nginx.request_log import COPY_MARK, LineKind, Request
from edge_app.node import Node
from edge_app.observer.background import MainThread
from edge_app.observer.manifests.tracker import Listeners, ManifestTracker
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.manifests.video import Video
from edge_app.observer.observer import Observer
from edge_app.observer.shards.histories import take_over_histories
from edge_app.observer.shards.limits import SharedLimits
from edge_app.observer.shards.placement import ShardPlacement
from edge_app.observer.shared import SharedParts


def open_observer(shared: SharedParts, site: Node, main: MainThread) -> Observer:
    """A shard, if the node has several observers. Their number may have been another before."""
    observer = (Shard if site.shard_count > 1 else Observer)(site, main, shared)
    take_over_histories(site, observer.history)
    return observer


class _ShardTracker(ManifestTracker):
    """Takes only the videos that belong here."""

    def __init__(self, node: Node, main: MainThread, listeners: Listeners) -> None:
        super().__init__(node, main, listeners)
        self.placement = ShardPlacement(node, self.catalogue)

    def _to_restore(self) -> list[str]:
        return self.placement.to_restore(super()._to_restore())

    def _restored(self, identifier: str, version: ManifestVersion | None) -> None:
        if version and identifier not in self.catalogue.videos and self.placement.keeps_stored(identifier, version):
            super()._restored(identifier, version)

    def admit(self, version: ManifestVersion, client: str) -> None:
        if self.placement.keeps(version, client):
            super().admit(version, client)

    def _add(self, identifier: str, version: ManifestVersion, client: str) -> Video:
        self.placement.added(identifier)
        return super()._add(identifier, version, client)

    def tidy(self, now: float) -> None:
        super().tidy(now)
        self.placement.tidy(now)


class Shard(Observer):
    tracker_type = _ShardTracker
    manifests: _ShardTracker

    def __init__(self, node: Node, main: MainThread, shared: SharedParts) -> None:
        super().__init__(node, main, shared)
        self._limits = SharedLimits(node, self.engine, self.manifests, self.manifests.placement, self.started)

    def step(self) -> float:
        self._limits.exchange(time.time())
        return super().step()

    def _new_lines(self) -> str:
        """Follows those that another shard has counted, and gives the rest."""
        lines = super()._new_lines()
        if f"\n{COPY_MARK}" not in f"\n{lines}":
            return lines
        every = lines[:-1].split("\n")
        copies = [line.removeprefix(COPY_MARK) for line in every if line.startswith(COPY_MARK)]
        self._take_lines(copies, time.time(), again=True)
        return "".join(f"{line}\n" for line in every if not line.startswith(COPY_MARK))

    def _take_other(self, now: float, again: bool, request: Request, line: str) -> None:
        if request.kind == LineKind.HANDED_OVER:
            self.manifests.restore_one(request.note)
        else:
            super()._take_other(now, again, request, line)

    def _hinted(self, target: str) -> None:
        self.manifests.placement.on_hint(target)
