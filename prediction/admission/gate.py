"""The gate: which of the candidates that sources propose are prefetched, and when.

A candidate must be missing from the cache, of a client that is not paused and has not spent its share, and worth the
budget's price. A long shot must also fit what is left of the budget. It then waits for room in the window and under the
cap. The most valuable goes first, so as room shrinks the price of getting in rises, and the least likely bytes are the
ones that run out of time.

A spare candidate comes last and has no price. It has a window of its own, which yields to the viewers' one.
"""

import heapq
import math
from collections import deque
from collections.abc import Hashable, Iterable, Mapping
from itertools import count
from typing import NamedTuple

from prediction.admission.budget import Budget
from prediction.admission.candidate import Candidate, Client
from prediction.admission.cap import Cap
from prediction.admission.ledger import Ledger, bytes_of
from prediction.admission.window import Window
from prediction.following.cache_index import Entry

SITE = "site"
"""The scope of every client."""
LINK, NODE, CAP = (
    "requests are queueing at the origin, or on the link to it",
    "this node's CPU cannot keep up",
    "origin traffic is at the limit of --origin-mbps",
)

_LOST_AFTER_SECONDS = 2.0  # beyond thrice the usual time, a prefetch that has not ended no longer takes up room
_SWEEP_SECONDS = 0.25
_SHARE_MEMORY_SECONDS = 1.0
_NOTICEABLE = 0.02  # the share of bytes turned away, from which the operator is told
_PRICE_MEMORY = 4  # sweeps
_LARGEST_SURPRISE = 4
_MOST_WAITING = 50_000
_ROUNDING_BYTES = 1e-3


class _Waiting(NamedTuple):
    rank: float
    order: int
    expires: float
    candidate: Candidate


class _Sent(NamedTuple):
    time: float
    under_way: float


class Gate:
    def __init__(self, overfetch: float, origin_bytes_per_second: float = math.inf) -> None:
        self.budget, self.cap, self.window = Budget(overfetch), Cap(origin_bytes_per_second), Window()
        self._spare_window = Window(yields_to=self.window)
        self.shed = 0
        """Candidates that ran out of time while they waited for room."""
        self._pauses: dict[Hashable, float] = {}
        self._queue: list[_Waiting] = []
        self._latest: dict[tuple[Entry, int], Candidate] = {}
        self._order = count()
        self._released = -1
        """The order of the last candidate that `release` has seen."""
        self._sent: dict[Candidate, _Sent] = {}
        self._under_way = {False: 0.0, True: 0.0}
        """Bytes, by whether they are spare."""
        self._usual_seconds = 0.0
        self._admitted_bytes = self._shed_bytes = 0.0
        self._lowest_values = deque([math.inf], maxlen=_PRICE_MEMORY)
        """Of the candidates admitted since each of the last sweeps."""
        self._is_capped = False
        # Intervals are measured on a clock of the gate's own, which stands still if the machine's is set back.
        self._time = self._swept = 0.0
        self._now: float | None = None

    def advance(self, now: float) -> None:
        elapsed, self._now = (0.0 if self._now is None else max(0.0, now - self._now)), now
        self._time += elapsed
        self.budget.advance(elapsed)
        if self._time - self._swept >= _SWEEP_SECONDS:
            self._sweep(now)

    def pause(self, scope: Hashable, until: float) -> None:
        self._pauses[scope] = max(until, self._pauses.get(scope, -math.inf))

    def resume(self, scope: Hashable) -> None:
        self._pauses.pop(scope, None)

    def paused_until(self, *scopes: Hashable) -> float:
        return max(self._pauses.get(scope, -math.inf) for scope in scopes)

    def resumes_at(self, client: Client) -> float:
        """Nothing is prefetched for the client before this time."""
        return self.paused_until(SITE, *client.scopes) if self._pauses else -math.inf

    def propose(self, candidates: Iterable[Candidate], now: float) -> None:
        """A later proposal of the same object replaces one that is waiting."""
        self.advance(now)
        price = self.budget.price
        for each in candidates:
            if each.entry.held >> each.track & 1:
                continue
            if (each.value < price and not each.is_spare) or len(self._queue) >= _MOST_WAITING:
                each.ledger.refused += 1
            else:
                self._latest[each.entry, each.track] = each
                heapq.heappush(self._queue, _Waiting(-each.value, next(self._order), self._time + each.patience, each))

    def release(self, now: float) -> list[Candidate]:
        """What to prefetch now. Each must come back through `on_prefetch`."""
        self.advance(now)
        admitted = []
        while self._queue:
            _, order, expires, candidate = self._queue[0]
            has_waited = order <= self._released
            if has_waited and expires < self._time:
                self._shed(candidate)
            elif self._is_wanted(candidate, now):
                if not self._has_room(candidate):
                    break
                candidate.is_pressing |= has_waited
                self._admit(candidate)
                admitted.append(candidate)
            heapq.heappop(self._queue)
            self._forget(candidate)
        self._released = next(self._order)
        return admitted

    @property
    def next_due(self) -> float:
        """When time alone may make room for a candidate that waits."""
        if not self._queue or self._now is None:
            return math.inf
        first = self._queue[0].candidate
        times = self.cap.has_room_at(is_spare=first.is_spare), self._window_of(first).rests_until, math.inf
        due = min(each for each in times if each > self._time)
        return self._now + max(1e-3, min(due - self._time, _SWEEP_SECONDS))

    def _is_wanted(self, candidate: Candidate, now: float) -> bool:
        if self._latest.get((candidate.entry, candidate.track)) is not candidate:
            return False
        if candidate.entry.held >> candidate.track & 1 or now < self.resumes_at(candidate.client):
            return False
        is_solvent = all(account.balance > 0 for account in candidate.client.accounts) and self.affords(candidate)
        candidate.ledger.refused += not is_solvent
        return is_solvent

    def affords(self, candidate: Candidate) -> bool:
        return not candidate.is_long_shot or self.budget.affords(candidate.size)

    def _window_of(self, candidate: Candidate) -> Window:
        return self._spare_window if candidate.is_spare else self.window

    def _has_spare_room(self, size: float) -> bool:
        if self.share < 1 or self._time < self.cap.has_room_at(is_spare=True):
            return False
        return self._spare_window.has_room(self._under_way[True], size, self._time)

    def _has_room(self, candidate: Candidate) -> bool:
        if candidate.is_spare:
            return self._has_spare_room(candidate.size)
        if self._time < self.cap.has_room_at():
            self._is_capped = True
        elif not self.window.has_room(self._under_way[False], candidate.size, self._time):
            self._is_capped = False
        else:
            return True
        return False

    def _admit(self, candidate: Candidate) -> None:
        entry, size = candidate.entry, candidate.size
        entry.held |= 1 << candidate.track
        self.cap.draw(size, self._time, is_spare=candidate.is_spare)
        self._under_way[candidate.is_spare] += size
        self._sent[candidate] = _Sent(self._time, self._under_way[candidate.is_spare])
        if candidate.is_spare:
            return
        entry.charges[candidate.track] = candidate.client.accounts, size
        for account in candidate.client.accounts:
            account.balance -= size
        candidate.ledger.counters.prefetches_issued += 1
        self.budget.spend(size)  # at once, so that the price rises within a burst
        self._admitted_bytes += size
        self._lowest_values[-1] = min(self._lowest_values[-1], candidate.value)

    def _shed(self, candidate: Candidate) -> None:
        if self._latest.get((candidate.entry, candidate.track)) is candidate and not candidate.is_spare:
            self.shed += 1
            candidate.ledger.refused += 1
            self._shed_bytes += candidate.size

    def _forget(self, candidate: Candidate) -> None:
        if self._latest.get(key := (candidate.entry, candidate.track)) is candidate:
            del self._latest[key]

    def _sweep(self, now: float) -> None:
        for window in (self.window, self._spare_window):
            window.advance(self._time - self._swept)
        kept = math.exp((self._swept - self._time) / _SHARE_MEMORY_SECONDS)
        self._swept = self._time
        self._shed_bytes = kept * self._shed_bytes if self._shed_bytes > 1000 else 0.0
        self._admitted_bytes *= kept
        self._lowest_values.append(math.inf)
        self._pauses = {scope: until for scope, until in self._pauses.items() if until > now}
        waiting, self._queue = self._queue, []
        for each in waiting:
            if each.expires >= self._time or each.order > self._released:
                self._queue.append(each)
            else:
                self._shed(each.candidate)
                self._forget(each.candidate)
        heapq.heapify(self._queue)
        oldest = self._time - _LOST_AFTER_SECONDS - 3 * self._usual_seconds
        self._sent = {candidate: sent for candidate, sent in self._sent.items() if sent.time > oldest}
        for is_spare in self._under_way:
            self._under_way[is_spare] = sum(each.size for each in self._sent if each.is_spare == is_spare)

    def on_prefetch(self, candidate: Candidate, fetched: int, seconds: float, round_trip: float, now: float) -> None:
        """A prefetch has ended well, `round_trip` seconds after its release. NGINX took `seconds` of those.

        With nothing `fetched`, the cache had the object already.
        """
        under_way = self._end(candidate, now)
        self.cap.draw(fetched - candidate.size, self._time, is_spare=candidate.is_spare)
        if not fetched:
            self._pay_back(candidate.entry, candidate.track)
            return
        self._usual_seconds += (seconds - self._usual_seconds) / 8
        if candidate.is_spare:
            self._spare_window.note(fetched, seconds, round_trip - seconds, under_way, candidate.value, self._time)
            return
        self.window.note(fetched, seconds, round_trip - seconds, under_way, self.price, self._time)
        if charge := candidate.entry.charges.get(candidate.track):
            candidate.entry.charges[candidate.track] = charge[0], max(fetched, charge[1])
            for account in charge[0]:
                account.balance -= max(0.0, fetched - charge[1])
        if not candidate.ledger.note_prefetch(candidate.entry, candidate.track, fetched, now):
            # An object far larger than its client paid for is that client's debt, and not everyone's.
            self.budget.spend(min(fetched, _LARGEST_SURPRISE * candidate.size))

    def on_failure(self, candidate: Candidate, now: float, *, is_excused: bool) -> None:
        """A prefetch brought nothing, so it may be proposed again. Unless excused, it counts and stays charged."""
        self._end(candidate, now)
        self.cap.draw(-candidate.size, self._time, is_spare=candidate.is_spare)
        entry, bit = candidate.entry, 1 << candidate.track
        if not (entry.asked | entry.awaited) & bit:
            entry.held &= ~bit
        if is_excused:
            self._pay_back(entry, candidate.track)
        else:
            candidate.ledger.counters.prefetches_failed += 1

    def _end(self, candidate: Candidate, now: float) -> float:
        """Gives the bytes that were under way when it was sent."""
        if now != self._now:
            self.advance(now)
        if not candidate.is_spare:
            self.budget.spend(-candidate.size)
        if (sent := self._sent.pop(candidate, None)) is None:
            return 0.0
        left = self._under_way[candidate.is_spare] - candidate.size
        self._under_way[candidate.is_spare] = left if left > _ROUNDING_BYTES else 0.0
        return sent.under_way

    def on_replies(self, ledger: Ledger, entry: Entry, sizes: Mapping[int, int], *, hit: bool, fetched: int) -> int:
        """A viewer's requests for these tracks ended well. Gives those that were the first use of a prefetch."""
        first_used = ledger.note_replies(entry, sizes, hit=hit, fetched=fetched)
        prefetched = bytes_of(first_used, sizes)
        self.budget.earn(sum(sizes.values()) if fetched else prefetched)
        self.budget.spend(-prefetched)
        if not fetched:
            for track in entry.charges.keys() & sizes.keys():
                self._pay_back(entry, track)
        return first_used

    @staticmethod
    def _pay_back(entry: Entry, track: int) -> None:
        accounts, size = entry.charges.pop(track, ((), 0.0))
        for account in accounts:
            account.add(size)

    def on_other_traffic(self, size: float) -> None:
        """The origin sent this much for a miss, or to another of the site's observers."""
        self.cap.draw(size, self._time)

    def on_viewer_behind(self) -> None:
        for window in (self.window, self._spare_window):
            window.note_viewer_behind(self._time)

    @property
    def price(self) -> float:
        """The lowest value that has lately been enough to get in."""
        return min(self._lowest_values)

    @property
    def is_shut(self) -> bool:
        """Whether even single prefetches meet a queue, so that plans would be made in vain."""
        return self._time < self.window.rests_until

    @property
    def is_node_overloaded(self) -> bool:
        return self.is_shut and self.window.is_node_slow

    @property
    def share(self) -> float:
        """Of the bytes that were lately worth their price, those that found room."""
        if self._time < self.window.rests_until + _SHARE_MEMORY_SECONDS:
            return 0.0
        turned_away = self._shed_bytes / (self._admitted_bytes + self._shed_bytes) if self._shed_bytes else 0.0
        return 1 - turned_away if turned_away > _NOTICEABLE else 1.0

    @property
    def cause(self) -> str | None:
        """What holds prefetching back, if anything does."""
        if (share := self.share) == 1:
            return None
        return CAP if share and self._is_capped else NODE if self.window.is_node_slow else LINK
