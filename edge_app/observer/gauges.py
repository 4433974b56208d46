"""The figures that are levels, not counts."""

from collections import Counter
from collections.abc import Callable, Collection

from edge_app.monitoring.metrics import Totals, needs_attention, pending_bytes
from edge_app.node import Node
from edge_app.observer.cache_size import CacheSize
from edge_app.observer.manifests.video import Video
from prediction.following.engine import Engine


class Gauges:
    def __init__(
        self,
        node: Node,
        cache_size: CacheSize,
        engine: Engine,
        reason: Callable[[Video, float], str | None],
        readers: Callable[[], Counter[str]],
    ) -> None:
        """`readers` counts the viewers of each progressive file."""
        self._reason, self._readers = reason, readers
        self._node, self._engine, self._cache_size = node, engine, cache_size
        self._fetches: float | None = None
        self.last_overload: tuple[float, str] | None = None
        """When prefetching was last seen cut back, and why."""

    def viewers(self, now: float) -> Counter[str]:
        """By video."""
        sessions = self._engine.sessions.values()
        return Counter(session.video.name for session in sessions if session.is_watching(now)) + self._readers()

    def read(self, known: int, active: Collection[Video], totals: Totals, now: float) -> dict[str, float]:
        fetches_before, self._fetches = self._fetches, totals.get("origin_requests")
        if cause := self._engine.gate.cause:
            self.last_overload = now, cause
        reasons = [reason for video in active if (reason := self._reason(video, now))]
        return {
            "viewers": self.viewers(now).total(),
            "videos": known,
            "videos_not_prefetched": len(reasons),
            "videos_needing_attention": sum(map(needs_attention, reasons)),
            "cache_bytes": self._cache_size.read(has_grown=self._fetches != fetches_before),
            "cache_limit_bytes": self._node.settings.cache_size,
            "overfetch_budget": self._node.settings.overfetch,
            "origin_delay_seconds": self._engine.delay.mean if self._engine.delay.samples else 0.0,
            "prefetched_pending_bytes": pending_bytes(totals),
            "prefetch_allowance_ratio": self._engine.gate.share,
        }
