"""The counts behind every measure, each declared once with its exact meaning."""

from dataclasses import dataclass, field, fields
from typing import Any


def counted(meaning: str) -> Any:
    return field(default=0, metadata={"meaning": meaning})


def share(part: float, whole: float) -> float | None:
    return part / whole if whole else None


@dataclass(slots=True)
class VideoCounters:
    tile_requests: int = counted("Tile requests served, of any quality.")
    quality_requests: int = counted("Tile requests served above the lowest quality, and segments of untiled video.")
    quality_hits: int = counted(
        "Tile requests above the lowest quality, and segments of untiled video, that were hits."
    )
    plain_hits: int = counted(
        "Hits above the lowest quality, or of untiled video, that a cache without prefetching would also have had."
    )
    turn_requests: int = counted("Tiles postloaded after a head turn.")
    turn_hits: int = counted("Postloaded tiles that were already in the cache.")
    segments: int = counted("Segments that viewers asked for.")
    segment_misses: int = counted("Segments with a miss among their tiles, postloaded ones aside.")
    segments_late: int = counted("Segments whose misses took longer than they play, so that a viewer fell behind.")
    asked_bytes: int = counted("Bytes of media sent to viewers.")
    origin_bytes: int = counted("Bytes of media taken from the origin, for viewers and by prefetching.")
    prefetches_issued: int = counted("Prefetches ordered. Some find that the cache has the segment already.")
    prefetches_used: int = counted("Prefetches that a viewer then got as a hit.")
    prefetches_late: int = counted("Prefetches that ended after a viewer had asked for the segment.")
    prefetches_wasted: int = counted("Prefetches that no viewer asked for within 15 seconds.")
    prefetches_failed: int = counted("Prefetches that brought an error or nothing.")

    @property
    def hit_rate(self) -> float | None:
        return share(self.quality_hits, self.quality_requests)

    @property
    def plain_hit_rate(self) -> float | None:
        return share(self.plain_hits, self.quality_requests)

    @property
    def turn_hit(self) -> float | None:
        return share(self.turn_hits, self.turn_requests)

    @property
    def segment_hit(self) -> float | None:
        return share(self.segments - self.segment_misses, self.segments)

    @property
    def overfetch(self) -> float | None:
        return share(self.origin_bytes - self.asked_bytes, self.asked_bytes)

    def measures(self) -> dict[str, float | None]:
        return {name: getattr(self, name) for name in ("hit_rate", "overfetch", "segment_hit", "turn_hit")}

    def __add__(self, other: "VideoCounters") -> "VideoCounters":
        return VideoCounters(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))

    def __sub__(self, other: "VideoCounters") -> "VideoCounters":
        return VideoCounters(*(getattr(self, each.name) - getattr(other, each.name) for each in fields(self)))


@dataclass(slots=True)
class PrefetchCounters:
    """What prefetching cost and bought, for segments of every quality."""

    prefetched_bytes: int = counted("Bytes that prefetches of known videos' segments took from the origin.")
    prefetched_used_bytes: int = counted("Prefetched bytes that a viewer then got from the cache.")
    prefetched_expired_bytes: int = counted(
        "Prefetched bytes that no viewer got within 15 seconds, or that a viewer fetched again."
    )
    prefetched_reclaimed_bytes: int = counted("Prefetched bytes that were counted as expired, and then used after all.")
    prefetch_hits: int = counted("Hits that were the first use of a prefetch. A plain cache would have missed them.")
    prefetch_hit_bytes: int = counted("Bytes sent for the hits that were the first use of a prefetch.")
