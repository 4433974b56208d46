"""A site's warms, by the identifiers that the admin side gave them. With several observers, the first has them all."""

import time
from functools import partial

from edge_app.nginx.request_log import Request
from edge_app.node import Node
from edge_app.observer.background import Background, MainThread
from edge_app.observer.manifests.intake import NO_VIEWER, ManifestIntake
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.warming.contents import Contents, read_whole
from edge_app.observer.warming.warm import Warm
from host_system.errors import ViewaheadError
from prediction.admission.candidate import Candidate
from prediction.admission.gate import Gate

_MOST_RUNNING, _MOST_KEPT = 16, 256


class Warms:
    def __init__(self, node: Node, main: MainThread, gate: Gate, intake: ManifestIntake) -> None:
        self._node, self._gate, self._intake = node, gate, intake
        self._reading = Background(main, "warming", 4)
        self.by_identifier: dict[str, Warm] = {}

    @property
    def _running(self) -> list[Warm]:
        return [each for each in self.by_identifier.values() if each.is_running]

    def start(self, identifier: str, target: str, seconds: float | None) -> None:
        if len(self.by_identifier) >= _MOST_KEPT:
            del self.by_identifier[next(name for name, each in self.by_identifier.items() if not each.is_running)]
        self.by_identifier[identifier] = warm = Warm(self._gate, self._node.settings.cache_size)
        if len(self._running) > _MOST_RUNNING:
            warm.end(f"{_MOST_RUNNING} other videos are being warmed: wait for one of them")
        else:
            self._reading.run(partial(self._read, target, seconds), partial(self._was_read, warm))

    def _read(self, target: str, seconds: float | None) -> tuple[ManifestVersion, Contents] | str:
        try:
            version = read_whole(self._node, target)
        except ViewaheadError as error:
            return str(error)
        return version, Contents(version, seconds)

    def _was_read(self, warm: Warm, read: tuple[ManifestVersion, Contents] | str) -> None:
        if isinstance(read, str):
            warm.end(read)
            return
        version, contents = read
        # So that its segments are purged if another video takes its place before the first viewer comes.
        self._intake.on_derived(version, NO_VIEWER)
        warm.begin(contents, time.time())

    def on_prefetch(self, candidate: Candidate, ended: Request, now: float, *, is_stored: bool) -> None:
        for warm in self._running if candidate.is_spare else ():
            if warm.ledger is candidate.ledger:
                warm.on_prefetch(candidate.subject, ended, now, is_stored=is_stored)

    def tidy(self, now: float) -> None:
        for warm in self._running:
            warm.propose_again(now)
