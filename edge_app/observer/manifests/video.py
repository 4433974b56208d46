"""One video that the edge knows. A video is its segments: its manifests may differ by viewer and by the second."""

from collections import deque
from dataclasses import dataclass, field
from typing import TypeVar

from edge_app.observer.manifests.side_files import SideFiles
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.video_metrics import VideoMetrics
from prediction.admission.ledger import Ledger
from prediction.following.video_state import VideoState

T = TypeVar("T")

MOST_VERSIONS = 256
_MOST_EXTRA_WEIGHT = 100_000  # of the versions beside the main one
_MOST_TARGETS = 8192
_ABANDONED_SECONDS = 120.0


@dataclass(eq=False)
class Lineage:
    """The successive versions that some viewers get. Only the latest is kept."""

    version: ManifestVersion
    received: float
    heard: float = 0.0
    """When one of its segments was last asked for."""
    viewers_target: str = ""
    """The manifest's URL as that viewer has it."""
    targets: int = 0


@dataclass(eq=False)
class Video:
    id: str
    main: ManifestVersion
    """The version that is stored and shown: the first or, while live, the latest."""
    state: VideoState | None
    ledger: Ledger | None = None
    """The books of its prefetches: its `state`, or a progressive file's own."""
    heard: float = 0.0
    lineages: dict[str, Lineage] = field(default_factory=dict)
    """By signature."""
    last_live: ManifestVersion | None = None
    samples: deque[tuple[str, str]] = field(default_factory=lambda: deque(maxlen=2))
    """Request targets, with their Range, that the cache probably holds."""
    side_files: SideFiles = field(default_factory=SideFiles)
    side_files_due: float = 0.0
    saved: float = 0.0
    metrics: VideoMetrics = field(default_factory=VideoMetrics)
    watched: bool = False
    recalled: bool = False
    """Whether its crowd is in memory."""
    has_neighbours: bool = False
    """Whether another video has had segments in the same folder."""
    refresh_problem: str | None = None
    _by_target: dict[str, Lineage] = field(default_factory=dict)
    _target_by_client: dict[str, str] = field(default_factory=dict)

    def lineage_at(self, target: str) -> Lineage | None:
        return self._by_target.get(target)

    def target_of(self, client: str) -> str | None:
        """The manifest that this address and user agent fetched last."""
        return self._target_by_client.get(client)

    def bind(self, target: str, lineage: Lineage, client: str) -> None:
        for before in _put_last(self._by_target, target, lineage):
            before.targets -= 1
        lineage.targets += 1
        if client:
            _put_last(self._target_by_client, client, target)

    def drop(self, lineage: Lineage) -> None:
        self.lineages = {key: each for key, each in self.lineages.items() if each is not lineage}
        self._by_target = {target: each for target, each in self._by_target.items() if each is not lineage}

    def abandoned(self, now: float) -> list[Lineage]:
        """The live lineages that nobody has fetched or played for a while."""
        live = (each for each in self.lineages.values() if each.version.live)
        return [each for each in live if now - max(each.heard, each.received) > _ABANDONED_SECONDS]

    def surplus(self, newcomer: Lineage) -> Lineage | None:
        """The lineage that has to go, if there are too many."""
        others = [each for each in self.lineages.values() if each is not newcomer and each.version is not self.main]
        if len(self.lineages) <= MOST_VERSIONS and sum(each.version.weight for each in others) <= _MOST_EXTRA_WEIGHT:
            return None
        return min(others, key=lambda each: max(each.heard, each.received), default=None)


def _put_last(recent: dict[str, T], key: str, value: T) -> list[T]:
    """Gives the values that this pushes out."""
    displaced = [recent.pop(key)] if key in recent else []
    recent[key] = value
    if len(recent) > _MOST_TARGETS:
        displaced.append(recent.pop(next(iter(recent))))
    return displaced
