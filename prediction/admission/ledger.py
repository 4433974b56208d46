"""What became of each prefetch, for one video or for objects of none."""

from dataclasses import dataclass, field

from prediction.following.cache_index import CacheIndex, Entry
from prediction.following.counters import PrefetchCounters, VideoCounters


@dataclass(eq=False, kw_only=True)
class Ledger:
    cache: CacheIndex = field(default_factory=CacheIndex)
    counters: VideoCounters = field(default_factory=VideoCounters)
    prefetching: PrefetchCounters = field(default_factory=PrefetchCounters)
    refused: int = 0
    """Candidates that were not worth the price, found no room, or whose client had spent its share."""
    vanished: int = 0
    """Prefetches in a row that were not in the cache when a viewer came for them."""

    def note_reply(self, entry: Entry, track: int, *, hit: bool, size: int, fetched: int) -> bool:
        """A viewer's request ended well. Gives whether it was the first use of a prefetch."""
        counters, bit = self.counters, 1 << track
        counters.asked_bytes += size
        counters.origin_bytes += fetched
        is_awaited = entry.awaited & bit
        is_first_use = bool((is_awaited or entry.given_up & bit) and not fetched)
        if is_awaited:
            self._note_awaited(entry, hit=hit, size=size, fetched=fetched)
        if is_first_use:
            self._count_first_use(size, hit=hit, expired=not is_awaited)
        elif fetched:
            entry.fetched_by_viewer |= bit
            entry.lacked_nothing.clear()
        elif not hit:
            entry.waited_for |= bit
        entry.held |= bit
        entry.asked |= bit
        entry.awaited &= ~bit
        entry.given_up &= ~bit
        return is_first_use

    def _note_awaited(self, entry: Entry, *, hit: bool, size: int, fetched: int) -> None:
        own_bytes = min(size, entry.awaited_bytes)
        entry.awaited_bytes -= own_bytes
        if hit:
            self.counters.prefetches_used += 1
        elif not fetched:
            self.counters.prefetches_late += 1
        if fetched:
            self.counters.prefetches_wasted += 1
            self.prefetching.prefetched_expired_bytes += own_bytes
        self.vanished = self.vanished + 1 if fetched else 0

    def _count_first_use(self, size: int, *, hit: bool, expired: bool) -> None:
        counters = self.prefetching
        counters.prefetched_used_bytes += size
        if expired:
            counters.prefetched_reclaimed_bytes += size
        if hit:
            counters.prefetch_hits += 1
            counters.prefetch_hit_bytes += size

    def note_prefetch(self, entry: Entry, track: int, fetched: int, now: float) -> bool:
        """A prefetch took `fetched` bytes from the origin. Gives whether a viewer has had them already."""
        bit = 1 << track
        self.counters.origin_bytes += fetched
        self.prefetching.prefetched_bytes += fetched
        entry.held |= bit
        if not entry.asked & bit:
            entry.awaited_bytes += fetched
            entry.awaited |= bit
            self.cache.await_viewer(entry, now)
            return False
        self.counters.prefetches_late += 1
        if entry.fetched_by_viewer & bit:
            self.prefetching.prefetched_expired_bytes += fetched
            return False
        # NGINX's workers log out of order, so even a hit can be read before its prefetch.
        self._count_first_use(fetched, hit=not entry.waited_for & bit, expired=False)
        return True

    def give_up_on_unused(self, now: float, capacity: int) -> None:
        """Counts as wasted what no viewer has come for. The cache index is cut to `capacity` entries."""
        wasted, size = self.cache.give_up(now, capacity)
        self.counters.prefetches_wasted += wasted
        self.prefetching.prefetched_expired_bytes += size
