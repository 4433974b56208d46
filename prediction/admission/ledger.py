"""What became of each prefetch, for one video or for objects of none."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from prediction.following.cache_index import CacheIndex, Entry
from prediction.following.counters import PrefetchCounters, VideoCounters
from prediction.views.bit_set import BitSet


def bytes_of(tracks: int, sizes: Mapping[int, int]) -> int:
    return sum([size for track, size in sizes.items() if tracks >> track & 1]) if tracks else 0


@dataclass(eq=False, kw_only=True)
class Ledger:
    cache: CacheIndex = field(default_factory=CacheIndex)
    counters: VideoCounters = field(default_factory=VideoCounters)
    prefetching: PrefetchCounters = field(default_factory=PrefetchCounters)
    refused: int = 0
    """Candidates that were not worth the price, found no room, or whose client had spent its share."""
    vanished: int = 0
    """Prefetches in a row that were not in the cache when a viewer came for them."""

    def note_replies(self, entry: Entry, sizes: Mapping[int, int], *, hit: bool, fetched: int) -> BitSet:
        """A viewer's requests for these tracks ended well. Gives those that were the first use of a prefetch."""
        counters, tracks = self.counters, BitSet.of(sizes)
        counters.asked_bytes += sum(sizes.values())
        counters.origin_bytes += fetched
        if awaited := entry.awaited & tracks:
            self._note_awaited(entry, awaited.bit_count(), bytes_of(awaited, sizes), hit=hit, fetched=fetched)
        first_used = BitSet(0 if fetched else (entry.awaited | entry.given_up) & tracks)
        if first_used:
            self._count_first_uses(len(first_used), bytes_of(first_used, sizes), hit=hit)
            self.prefetching.prefetched_reclaimed_bytes += bytes_of(first_used & ~awaited, sizes)
        if fetched:
            entry.fetched_by_viewer |= tracks
            entry.lacked_nothing.clear()
        elif not hit:
            entry.waited_for |= tracks & ~first_used
        entry.held |= tracks
        entry.asked |= tracks
        entry.awaited &= ~tracks
        entry.given_up &= ~tracks
        return first_used

    def _note_awaited(self, entry: Entry, count: int, size: int, *, hit: bool, fetched: int) -> None:
        own_bytes = min(size, entry.awaited_bytes)
        entry.awaited_bytes -= own_bytes
        if hit:
            self.counters.prefetches_used += count
        elif not fetched:
            self.counters.prefetches_late += count
        if fetched:
            self.counters.prefetches_wasted += count
            self.prefetching.prefetched_expired_bytes += own_bytes
        self.vanished = self.vanished + count if fetched else 0

    def _count_first_uses(self, count: int, size: int, *, hit: bool) -> None:
        counters = self.prefetching
        counters.prefetched_used_bytes += size
        if hit:
            counters.prefetch_hits += count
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
        self._count_first_uses(1, fetched, hit=not entry.waited_for & bit)
        return True

    def give_up_on_unused(self, now: float, capacity: int) -> None:
        """Counts as wasted what no viewer has come for. The cache index is cut to `capacity` entries."""
        wasted, size = self.cache.give_up(now, capacity)
        self.counters.prefetches_wasted += wasted
        self.prefetching.prefetched_expired_bytes += size
