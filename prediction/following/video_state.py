"""What the engine keeps for one video that is being served."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from prediction.following.availability import Availability
from prediction.following.cache_index import CacheIndex
from prediction.following.counters import PrefetchCounters, VideoCounters
from prediction.views.crowd import Crowd
from tiled_dash.video import TiledPeriod, TiledVideo


@dataclass(eq=False)
class VideoState:
    name: str
    tiled: TiledVideo
    """By its main manifest. A viewer may have another version."""
    keyed: Callable[[str], str] = str
    """The part of a query that tells cache entries apart."""
    cache: CacheIndex = field(default_factory=CacheIndex)
    crowd: Crowd = field(default_factory=Crowd)
    counters: VideoCounters = field(default_factory=VideoCounters)
    prefetching: PrefetchCounters = field(default_factory=PrefetchCounters)
    held_until: float = 0.0
    """Nothing is prefetched before this time."""
    paused_until: dict[str, float] = field(default_factory=dict)
    """The same for the viewers with some credential."""
    availability: Availability = field(default_factory=Availability)
    opened_at: float = -math.inf
    signed: bool = False
    vanished: int = 0
    """Prefetches in a row that were not in the cache when a viewer came for them."""

    def variant(self, period: TiledPeriod, query: str | None) -> str:
        whole = period.query if query is None else query
        return whole and self.keyed(whole)


def credential_of(tiled: TiledVideo, query: str | None) -> str:
    """Who answers for a prefetch: a viewer's own query, or else the manifest that gave the URL."""
    return tiled.manifest.url if query is None else query
