"""Candidates that are no segment of a known video, and so are known by their URL alone."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from edge_app.nginx.request_log import Request
from edge_app.observer.sender import HintedOrder, Order
from edge_app.settings.declared import Settings
from prediction.admission.account import Account
from prediction.admission.candidate import Candidate
from prediction.admission.gate import Gate
from prediction.admission.ledger import Ledger
from prediction.following.cache_index import CacheIndex
from tiled_dash.urls import with_query, without_arguments

REMEMBERED_SECONDS = 30.0  # longer than any segment plays
_PATIENCE_SECONDS = 2.0
_MOST_OBJECTS = 50_000


class Payer(NamedTuple):
    accounts: Sequence[Account]
    scopes: Sequence[Hashable]


def keyed(target: str, settings: Settings) -> str:
    """A segment's request target, as its cache key has it."""
    if "?" in target and (ignored := settings.unkeyed_arguments):
        return with_query(target, without_arguments(target.partition("?")[2], ignored))
    return target


class LooseObjects:
    """Those of one source."""

    def __init__(self, settings: Settings, gate: Gate) -> None:
        self._settings, self._gate = settings, gate
        self.ledger = Ledger(cache=CacheIndex(REMEMBERED_SECONDS, REMEMBERED_SECONDS))

    def propose(
        self, order: Order | HintedOrder, size: int, value: float, accounts: Sequence[Account], now: float
    ) -> None:
        """Its URL may hold a token that nothing tells apart, so it is never sent to a worker."""
        if self._settings.predictor != "none":
            # The pause after a failure is for this very order, so that one viewer's bad token holds back no other.
            client, entry = Payer(accounts, (order,)), self.ledger.cache.entry_at(self.key(order[:2]), now)
            candidate = Candidate(
                client, self.ledger, entry, 0, size, value, _PATIENCE_SECONDS, order, is_pressing=True
            )
            self._gate.propose([candidate], now)

    def on_served(self, request: Request, target: str) -> bool:
        """Gives whether the request was the first use of one of these."""
        if (entry := self.ledger.cache.known(self.key((target, request.closed_range)))) is None:
            return False
        sizes = {0: request.sent}
        return bool(self._gate.on_replies(self.ledger, entry, sizes, hit=request.hit, fetched=request.fetched))

    def key(self, order: Order) -> Order:
        """As NGINX's cache has it."""
        return keyed(order[0], self._settings), order[1]

    def tidy(self, now: float) -> None:
        self.ledger.give_up_on_unused(now, _MOST_OBJECTS)
        self.ledger.cache.forget(now - 2 * REMEMBERED_SECONDS)
