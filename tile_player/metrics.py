"""What headless viewers found, counted by the client alone."""

from array import array
from collections import Counter, defaultdict
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from prediction.following.counters import VideoCounters, share
from prediction.players.request_schedule import ScheduledRequest
from tile_player.network.transport import Reply
from tiled_dash.video import INITIALIZATION


@dataclass
class Experience:
    """What all viewers together got to see. `Playout` and `Screen` count it."""

    startup_seconds: "array[float]" = field(default_factory=lambda: array("f"))
    freezes: int = 0
    frozen_seconds: float = 0.0
    holes: int = 0
    sharpening_seconds: "array[float]" = field(default_factory=lambda: array("f"))
    viewed_seconds: float = 0.0
    sharp_seconds: float = 0.0
    """Like `seconds_at`, weighted by the share of the view."""
    seconds_at: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))
    """By quality."""
    tile_bytes: int = 0
    useful_bytes: int = 0
    """Of tiles that were in view, and at the highest quality."""
    fetching_seconds: float = 0.0
    """Only of players that fetch one segment at a time."""

    def summary(self) -> dict[str, Any]:
        return {
            "startup_ms": percentiles(self.startup_seconds),
            "freezes": self.freezes,
            "frozen_seconds": self.frozen_seconds,
            "holes": self.holes,
            "viewport_quality": self._of_the_time(self.sharp_seconds),
            "sharp_after_turn_ms": percentiles(self.sharpening_seconds),
            "time_at_quality": [self._of_the_time(self.seconds_at[each]) for each in range(len(self.seconds_at))],
            "bytes": self.tile_bytes,
            "efficiency": share(self.useful_bytes, self.tile_bytes),
            "throughput_mbps": share(8e-6 * self.tile_bytes, self.fetching_seconds),
        }

    def _of_the_time(self, seconds: float) -> float | None:
        return round(seconds / self.viewed_seconds, 9) if self.viewed_seconds else None


@dataclass
class PlayerMetrics:
    counters: VideoCounters = field(default_factory=VideoCounters)
    experience: Experience = field(default_factory=Experience)
    requests: int = 0
    bundled: int = 0
    """Tiles that came in a bundle, which does not say whether they were hits."""
    failures: Counter[str] = field(default_factory=Counter)
    hit_seconds: "array[float]" = field(default_factory=lambda: array("f"))
    miss_seconds: "array[float]" = field(default_factory=lambda: array("f"))
    unknown_seconds: "array[float]" = field(default_factory=lambda: array("f"))
    """Of the replies that did not say whether they were hits."""
    segment_seconds: "array[float]" = field(default_factory=lambda: array("f"))

    @property
    def knows_hits(self) -> bool:
        """A rate from only those replies that say would flatter a cache that marks only its hits."""
        return bool(self.hit_seconds or self.miss_seconds) and not self.unknown_seconds

    def record_reply(self, ask: ScheduledRequest, reply: Reply, turn: bool) -> bool:
        """Whether the reply spoils its segment's hit."""
        self.requests += 1
        counters, verdict = self.counters, reply.hit
        hit = reply.ok and verdict is True
        if reply.ok:
            counters.asked_bytes += reply.size
            kind = self.unknown_seconds if verdict is None else self.hit_seconds if hit else self.miss_seconds
            kind.append(reply.seconds)
        else:
            self.failures[reply.failure] += 1
        if ask.segment_index == INITIALIZATION:
            return False
        is_whole_picture = len(ask.period.layout) == 1
        if is_whole_picture or (ask.track.tile is not None and ask.track.above_lowest_quality):
            counters.quality_requests += 1
            counters.quality_hits += hit
        if ask.track.tile is None:
            return False
        counters.tile_requests += 1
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
            **({} if self.knows_hits else {"hit_rate": None, "segment_hit": None, "turn_hit": None}),
            **(self.experience.summary() if self.experience.seconds_at else {}),
            "unknown_replies": len(self.unknown_seconds),
            "bundled_tiles": self.bundled,
            "requests": self.requests,
            "failed_requests": self.failures.total(),
            "failures": dict(self.failures),
            "latency_ms": {
                "all": percentiles(self.hit_seconds + self.miss_seconds + self.unknown_seconds),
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
