"""What headless viewers found, counted by the client alone."""

from array import array
from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from prediction.following.counters import VideoCounters
from prediction.players.request_schedule import ScheduledRequest
from tile_player.network.transport import Reply
from tiled_dash.video import INITIALIZATION


@dataclass
class PlayerMetrics:
    counters: VideoCounters = field(default_factory=VideoCounters)
    requests: int = 0
    bundled: int = 0
    """Tiles that came in a bundle, which does not say whether they were hits."""
    failures: Counter[str] = field(default_factory=Counter)
    hit_seconds: "array[float]" = field(default_factory=lambda: array("f"))
    miss_seconds: "array[float]" = field(default_factory=lambda: array("f"))
    segment_seconds: "array[float]" = field(default_factory=lambda: array("f"))

    def record_reply(self, ask: ScheduledRequest, reply: Reply, turn: bool) -> bool:
        """Whether the reply spoils its segment's hit."""
        self.requests += 1
        good, counters = reply.status in (200, 206), self.counters
        hit = good and reply.hit
        if good:
            counters.asked_bytes += reply.size
            (self.hit_seconds if hit else self.miss_seconds).append(reply.seconds)
        else:
            self.failures[f"status {reply.status}" if reply.status else reply.body.decode()] += 1
        if ask.track.tile is None or ask.segment_index == INITIALIZATION:
            return False
        counters.tile_requests += 1
        if ask.track.above_lowest_quality:
            counters.quality_requests += 1
            counters.quality_hits += hit
        if turn:
            counters.turn_requests += 1
            counters.turn_hits += hit
        return not hit

    def record_segment(self, seconds: float, *, missed: bool) -> None:
        self.counters.segments += 1
        self.counters.segment_misses += missed
        self.segment_seconds.append(seconds)

    def summary(self, origin_bytes: int | None = None) -> dict[str, Any]:
        self.counters.origin_bytes = origin_bytes or 0
        counted = {
            name: count for name, count in asdict(self.counters).items() if not name.startswith(("pre", "plain"))
        }
        return {
            **self.counters.measures(),
            **({"overfetch": None} if origin_bytes is None else {}),
            **({"hit_rate": None, "segment_hit": None} if self.bundled else {}),
            "bundled_tiles": self.bundled,
            "requests": self.requests,
            "failed_requests": self.failures.total(),
            "failures": dict(self.failures),
            "latency_ms": {
                "all": percentiles(self.hit_seconds + self.miss_seconds),
                "hit": percentiles(self.hit_seconds),
                "miss": percentiles(self.miss_seconds),
                "segment": percentiles(self.segment_seconds),
            },
            "counts": counted | {"origin_bytes": origin_bytes},
        }


def percentiles(seconds: "array[float] | list[float]") -> dict[str, float | None]:
    """In milliseconds."""
    return {
        f"p{rank}": round(float(np.percentile(seconds, rank)) * 1000, 2) if seconds else None for rank in (50, 95, 99)
    }
