"""Prefetching what a player (CMCD) or the origin (origin-assist, Link, CMSD) says will be asked for next."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import urlsplit

from edge_app.file_kinds import MANIFEST
from edge_app.monitoring.metrics import Counts
from edge_app.nginx.request_log import Request, closed_range
from edge_app.node import EDGE, request_for
from edge_app.settings.declared import Settings
from prediction.following.budget import Budget
from tiled_dash.cmcd import ClientData, NextObject, split_cmcd
from tiled_dash.mpd.xml import ByteRange
from tiled_dash.next_objects import read_next_objects
from tiled_dash.url_map import LocatedSegment, UrlMap
from tiled_dash.urls import resolve, with_query, without_arguments

MOST_HINTS_PER_REPLY = 8
WASTED_AFTER_SECONDS = 30.0  # longer than any segment plays
VIEWER_CREDIT, ADDRESS_CREDIT = 64, 2048  # an address has its own, since a client can make up session ids
_FAILURE_SECONDS = 2.0  # short, since a live segment that is missing will soon be there
_CREDIT_PER_SECOND = 1 / 30  # a client that was stopped is tried again this often
_WASTE_PENALTY = 3  # beside the 1 that each order costs. A use earns as much, so half may be wasted
_BYTES_PER_CREDIT = 4 * 2**20
_MOST_PREFETCHES = _MOST_ACCOUNTS = 50_000
_LONGEST_URL = 2048

_CacheKey = tuple[str, str]


class _Hint(NamedTuple):
    target: str
    byte_range: ByteRange | None


@dataclass(slots=True)
class _Account:
    limit: int
    credit: float
    updated: float

    def add(self, amount: float) -> None:
        self.credit = min(self.limit, self.credit + amount)


@dataclass(slots=True)
class _Prefetch:
    ordered: float
    accounts: tuple[_Account, ...]
    expected_bytes: int
    cost: float = 1.0
    fetched: bool = False
    asked: bool = False
    settled: bool = False


class Hints:
    def __init__(self, settings: Settings, counts: Counts, budget: Budget, order: Callable[[str, str], None]) -> None:
        """`order` is given the request target and the Range of each prefetch."""
        self.configure(settings)
        self._counts, self._budget, self._order = counts, budget, order
        self._accounts: OrderedDict[str, _Account] = OrderedDict()
        self._failed: dict[tuple[str, str], float] = {}
        self.recent: OrderedDict[_CacheKey, _Prefetch] = OrderedDict()
        """Prefetches ordered here, the oldest first. While there is none, `asked` and `warmed` need not be called."""

    def configure(self, settings: Settings) -> None:
        assert settings.origin
        self._origin, self._ignored = settings.origin, settings.ignore_query or ()
        self._enabled = settings.predictor != "none"

    def take(
        self, request: Request, target: str, told: ClientData | None, urls: UrlMap | None, now: float
    ) -> list[LocatedSegment]:
        """Gives the hints that are segments in `urls`, and orders the others. `target` is without CMCD."""
        if not self._enabled:
            return []
        segments = []
        for hint in dict.fromkeys(self._hints(request, target, told)):
            if urls and (located := urls.locate(EDGE + hint.target, hint.byte_range)):
                segments.append(located)
            else:
                self._prefetch(hint, request, target, told, now)
        return segments

    def _hints(self, request: Request, target: str, told: ClientData | None) -> Iterator[_Hint]:
        named = [(each, False) for each in told.next_objects] if told else []
        if request.hint_headers:
            named += [(each, True) for each in read_next_objects(*request.hint_headers)]
        self._counts.hints_received += len(named)
        self._counts.hints_refused += len(named[MOST_HINTS_PER_REPLY:])
        for each, by_origin in named[:MOST_HINTS_PER_REPLY]:
            if (hinted := self._resolve(each, target, by_origin=by_origin)) is None:
                self._counts.hints_refused += 1
            else:
                is_stored_hint = by_origin and not request.fetched
                yield _Hint(self._with_own_query(hinted, target, is_stored_hint), each.byte_range)

    def _resolve(self, named: NextObject, target: str, *, by_origin: bool) -> str | None:
        """The request target that a reference names. None unless it lies under the origin's URL."""
        origin = self._origin
        # The origin's root is above its prefix, and a player's is the edge's.
        base = (str(origin) if by_origin else EDGE) + target.partition("?")[0]
        try:
            url = urlsplit(resolve(base, named.reference))
        except ValueError:
            return None
        path = url.path
        if by_origin or f"{url.scheme}://{url.netloc}" != EDGE:
            is_origin = url.scheme == origin.scheme and url.netloc.lower() in origin.authorities
            if not is_origin or not path.startswith(f"{origin.prefix}/"):
                return None
            path = path.removeprefix(origin.prefix)
        hinted = split_cmcd(with_query(path, url.query))[0]
        return hinted if len(hinted) <= _LONGEST_URL and request_for((EDGE + hinted, None)) else None

    def _with_own_query(self, hinted: str, target: str, is_stored_hint: bool) -> str:
        query, own = hinted.partition("?")[2], target.partition("?")[2]
        if not query:
            return with_query(hinted, own)  # dash.js and most origins leave it out
        if not is_stored_hint:
            return hinted
        # A cached reply was made for an earlier viewer, whose token its headers may repeat.
        tokens = [pair for pair in own.split("&") if pair.partition("=")[0] in self._ignored]
        return with_query(hinted, "&".join(filter(None, [without_arguments(query, self._ignored), *tokens])))

    def _prefetch(self, hint: _Hint, request: Request, target: str, told: ClientData | None, now: float) -> None:
        order = request_for((EDGE + hint.target, hint.byte_range))
        # A player that takes ranges will not want a whole file, which may be huge.
        is_whole_file = order is not None and not order[1] and bool(request.closed_range)
        if order is None or is_whole_file or _is_answered_by_the_app(hint.target):
            self._counts.hints_refused += 1
            return
        key = self._key(*order)
        if key in self.recent or order in self._failed or key == self._key(target, request.byte_range):
            return
        accounts = (
            self._account(f"viewer {(told and told.session_id) or request.client}", VIEWER_CREDIT, now),
            self._account(request.client.partition(" ")[0], ADDRESS_CREDIT, now),
        )
        self._budget.advance(now)
        has_credit = all(account.credit >= 1 for account in accounts)
        if not has_credit or self._budget.headroom <= 0 or len(self.recent) >= _MOST_PREFETCHES:
            self._counts.hints_refused += 1
            return
        self.recent[key] = _Prefetch(now, accounts, expected_bytes=request.sent)
        _pay(accounts, -1)
        self._budget.draw(request.sent)
        self._counts.hint_prefetches += 1
        self._order(*order)

    def on_request(self, request: Request, target: str) -> None:
        """A viewer was served this object."""
        if (prefetch := self.recent.get(self._key(target, request.byte_range))) is None or prefetch.settled:
            return
        prefetch.asked = True
        if prefetch.fetched and request.fetched:
            self._wasted(prefetch)  # the cache did not keep it
        elif prefetch.fetched:
            self._used(prefetch)

    def on_prefetch(self, request: Request, now: float) -> None:
        """NGINX finished a prefetch, which may be one of these."""
        key = self._key(request.target, request.byte_range)
        if (prefetch := self.recent.get(key)) is None or prefetch.fetched or prefetch.settled:
            return
        self._budget.draw(request.fetched - prefetch.expected_bytes)
        if request.status not in (200, 206):
            # Remembered with its token, so that one viewer's bad token does not hold back the others.
            self._failed[request.target, request.closed_range] = now
            self._wasted(self.recent.pop(key))
        elif request.fetched:
            prefetch.fetched = True
            prefetch.cost += request.fetched / _BYTES_PER_CREDIT
            _pay(prefetch.accounts, 1 - prefetch.cost)
            if prefetch.asked:
                self._used(prefetch)
        else:
            prefetch.settled = True  # the cache had it
            _pay(prefetch.accounts, prefetch.cost)

    def tidy(self, now: float) -> None:
        self._failed = {order: when for order, when in self._failed.items() if now - when < _FAILURE_SECONDS}
        while self.recent and abs(now - next(iter(self.recent.values())).ordered) > WASTED_AFTER_SECONDS:
            _, prefetch = self.recent.popitem(last=False)
            if prefetch.settled:
                continue
            if prefetch.fetched:
                self._wasted(prefetch)
            else:
                _pay(prefetch.accounts, prefetch.cost)  # the order was lost, which is no fault of the hint

    def _used(self, prefetch: _Prefetch) -> None:
        prefetch.settled = True
        self._counts.hint_prefetches_used += 1
        _pay(prefetch.accounts, prefetch.cost + 1 + _WASTE_PENALTY)

    def _wasted(self, prefetch: _Prefetch) -> None:
        prefetch.settled = True
        self._counts.hint_prefetches_wasted += 1
        _pay(prefetch.accounts, -_WASTE_PENALTY)

    def _account(self, name: str, limit: int, now: float) -> _Account:
        if (account := self._accounts.get(name)) is None:
            account = self._accounts[name] = _Account(limit, limit, now)
            if len(self._accounts) > _MOST_ACCOUNTS:
                self._accounts.popitem(last=False)
        self._accounts.move_to_end(name)
        account.add(max(0.0, now - account.updated) * _CREDIT_PER_SECOND)
        account.updated = now
        return account

    def _key(self, target: str, range_header: str) -> _CacheKey:
        if self._ignored and "?" in target:
            target = with_query(target, without_arguments(target.partition("?")[2], self._ignored))
        return target, closed_range(range_header)


def _pay(accounts: tuple[_Account, ...], amount: float) -> None:
    for account in accounts:
        account.add(amount)


def _is_answered_by_the_app(target: str) -> bool:
    return MANIFEST.has_name(target) or target.startswith("/_viewahead/")
