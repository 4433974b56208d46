"""Proposing what a player (CMCD) or the origin (origin-assist, Link, CMSD) says will be asked for next."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple
from urllib.parse import urlsplit

from cachetools import LRUCache

from edge_app.file_kinds import is_named_as_manifest
from edge_app.monitoring.metrics import Counts
from edge_app.nginx.request_log import Request
from edge_app.node import EDGE, request_for
from edge_app.observer.loose_objects import LooseObjects
from edge_app.observer.sender import HintedOrder
from edge_app.settings.declared import Settings
from prediction.admission.account import Account
from prediction.admission.gate import Gate
from prediction.planning.planner import value_of
from tiled_dash.cmcd import ClientData, NextObject, split_cmcd
from tiled_dash.next_objects import read_next_objects
from tiled_dash.presentation.segments import ByteRange
from tiled_dash.url_map import LocatedSegment, UrlMap
from tiled_dash.urls import resolve, with_query, without_arguments

MOST_HINTS_PER_REPLY = 8
# Objects that a client may have hinted before it has earned any.
# An address has its own, since session ids can be made up.
VIEWER_ADVANCE, ADDRESS_ADVANCE = MOST_HINTS_PER_REPLY, 256
_SMALLEST_OBJECT = 1000  # bytes: a request costs the origin something, however little it brings
_MOST_ACCOUNTS = 50_000
_LONGEST_URL = 2048


class _Hint(NamedTuple):
    target: str
    byte_range: ByteRange | None


class Hints:
    def __init__(self, settings: Settings, counts: Counts, gate: Gate, on_proposed: Callable[[str], None]) -> None:
        """`on_proposed` is told the request target of each hint that is outside its viewer's video."""
        self._settings, self._counts, self._gate, self._on_proposed = settings, counts, gate, on_proposed
        self.objects = LooseObjects(settings, gate)
        self._accounts = LRUCache[str, Account](_MOST_ACCOUNTS)
        self._refused = 0

    def take(
        self, request: Request, target: str, told: ClientData | None, urls: UrlMap | None, now: float
    ) -> list[LocatedSegment]:
        """For a request that was served well. Gives the hints that are segments in `urls`, and proposes the others.

        `target` is without CMCD. With an access check all are proposed, since only those are put to it.
        """
        is_first_use = self.objects.on_served(request, target)
        if self._settings.predictor == "none" or not (named := self._named(request, told)):
            return []
        size = max(_SMALLEST_OBJECT, request.sent)
        accounts = (
            self._account(f"viewer {(told and told.session_id) or request.client}", VIEWER_ADVANCE * size),
            self._account(request.client.partition(" ")[0], ADDRESS_ADVANCE * size),
        )
        # Asking again for what the cache had anyway earns nothing.
        if is_first_use or request.fetched:
            for account in accounts:
                account.add(self._settings.overfetch * size)
        if urls is None and not is_first_use:
            self._gate.budget.earn(request.sent)
        if _value(accounts) < self._gate.budget.price:  # resolving them would take the time that other viewers need
            self._refused += len(named)
            return []
        segments, urls = [], None if self._settings.access_check else urls
        for hint in dict.fromkeys(self._resolved(named, request, target)):
            if urls and (located := urls.locate(EDGE + hint.target, hint.byte_range)):
                segments.append(located)
            else:
                self._propose(hint, request, target, accounts, now)
        return segments

    def _named(self, request: Request, told: ClientData | None) -> list[tuple[NextObject, bool]]:
        """Each with whether it is the origin that names it."""
        named = [(each, False) for each in told.next_objects] if told else []
        if request.hint_headers:
            named += [(each, True) for each in read_next_objects(*request.hint_headers)]
        self._counts.hints_received += len(named)
        self._refused += len(named[MOST_HINTS_PER_REPLY:])
        return named[:MOST_HINTS_PER_REPLY]

    def _resolved(self, named: list[tuple[NextObject, bool]], request: Request, target: str) -> Iterator[_Hint]:
        for each, by_origin in named:
            if (hinted := self._resolve(each, target, by_origin=by_origin)) is None:
                self._refused += 1
            else:
                is_stored_hint = by_origin and not request.fetched
                yield _Hint(self._with_own_query(hinted, target, is_stored_hint), each.byte_range)

    def _resolve(self, named: NextObject, target: str, *, by_origin: bool) -> str | None:
        """The request target that a reference names. None unless it lies under the origin's URL."""
        origin = self._settings.origin
        assert origin
        # The origin's root is above its prefix, and a player's is the edge's.
        base = (origin.url_of(target) if by_origin else EDGE + target).partition("?")[0]
        try:
            url = urlsplit(resolve(base, named.reference))
        except ValueError:
            return None
        path = url.path
        if by_origin or f"{url.scheme}://{url.netloc}" != EDGE:
            is_origin = f"{url.scheme}://{url.netloc.lower()}" in origin.roots
            if not is_origin or not path.startswith(f"{origin.prefix}/"):
                return None
            path = origin.edge_prefix + path.removeprefix(origin.prefix)
        elif not path.startswith(f"{origin.edge_prefix}/"):
            return None
        hinted = split_cmcd(with_query(path, url.query))[0]
        return hinted if len(hinted) <= _LONGEST_URL and request_for((EDGE + hinted, None)) else None

    def _with_own_query(self, hinted: str, target: str, is_stored_hint: bool) -> str:
        query, own = hinted.partition("?")[2], target.partition("?")[2]
        if not query:
            return with_query(hinted, own)  # dash.js and most origins leave it out
        if not is_stored_hint:
            return hinted
        # A cached reply was made for an earlier viewer, whose token its headers may repeat.
        ignored = self._settings.ignore_query or ()
        tokens = [pair for pair in own.split("&") if pair.partition("=")[0] in ignored]
        return with_query(hinted, "&".join(filter(None, [without_arguments(query, ignored), *tokens])))

    def _propose(self, hint: _Hint, request: Request, target: str, accounts: Sequence[Account], now: float) -> None:
        order = request_for((EDGE + hint.target, hint.byte_range))
        # A player that takes ranges will not want a whole file, which may be huge.
        is_whole_file = order is not None and not order[1] and bool(request.closed_range)
        if order is None or is_whole_file or _is_answered_by_the_app(hint.target):
            self._refused += 1
        elif self.objects.key(order) != self.objects.key((target, request.closed_range)):
            self._on_proposed(order[0])
            hinted = HintedOrder(*order, address=request.client.partition(" ")[0])
            self.objects.propose(hinted, max(_SMALLEST_OBJECT, request.sent), _value(accounts), accounts, now)

    def _account(self, name: str, advance: int) -> Account:
        if (account := self._accounts.get(name)) is None:
            account = self._accounts[name] = Account(advance)
        account.raise_advance(advance)
        return account

    def update_counts(self) -> None:
        ledger, counts = self.objects.ledger, self._counts
        counts.hints_refused = self._refused + ledger.refused
        counts.hint_prefetches = ledger.counters.prefetches_issued
        counts.hint_prefetches_used = ledger.counters.prefetches_used + ledger.counters.prefetches_late
        counts.hint_prefetches_wasted = ledger.counters.prefetches_wasted + ledger.counters.prefetches_failed


def _value(accounts: Sequence[Account]) -> float:
    """An address whose hints go unused is believed less, so the price stops it before it stops any other."""
    address = accounts[-1]
    return value_of(max(0.0, min(1.0, address.balance / address.advance)))


def _is_answered_by_the_app(target: str) -> bool:
    return is_named_as_manifest(target) or target.startswith("/_viewahead/")
