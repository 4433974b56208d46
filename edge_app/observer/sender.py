"""Having the cache warmed with what the gate admits, and finding each prefetch again by its line in the log."""

import time
from functools import partial
from typing import NamedTuple

from edge_app.chain import broker
from edge_app.chain.messages import Route, pack
from edge_app.chain.warmer import Warmer
from edge_app.nginx.request_log import SPARE, Request
from edge_app.node import Node, request_for
from edge_app.observer.background import MainThread
from edge_app.observer.chain_client import ChainClient
from prediction.admission.candidate import Candidate
from prediction.following.engine import Engine
from tiled_dash.credentials import may_hold_credentials
from tiled_dash.url_map import LocatedSegment
from tiled_dash.urls import with_query

_AWAITED_SECONDS = 120.0

Order = tuple[str, str]
"""A request target, and its Range or ""."""


class HintedOrder(NamedTuple):
    """An order that is to have no more rights than the viewer who gave the hint."""

    target: str
    byte_range: str
    address: str


class Sender:
    def __init__(self, node: Node, main: MainThread, chain: ChainClient, warmer: Warmer, engine: Engine) -> None:
        self._chain, self._gate, self._delay = chain, engine.gate, engine.delay
        self._main, self._warmer = main, warmer
        self._sent: dict[tuple[Order, bool], tuple[Candidate, float]] = {}
        """A warm and a viewer may order the same file, so the key says whether it is spare."""
        self.configure(node)

    def configure(self, node: Node) -> None:
        warm = node.settings.warm_listen.reachable
        self._own_route = Route(warm.host, warm.port, node.key("warm"))
        self._workers_route = self._own_route._replace(warm_host=node.settings.warm_host or warm.host)

    def send(self, now: float) -> None:
        """A worker sends them, unless they cannot wait for one. No URL that may hold a token goes through Redis."""
        here, spare, by_worker, clock = list[Order](), list[Order](), list[Order](), time.monotonic()
        for candidate in self._gate.release(now):
            if (order := _order_for(candidate)) is None:
                self._gate.on_prefetch(candidate, 0, 0.0, 0.0, now)  # it is on another server
                continue
            self._sent[order, candidate.is_spare] = candidate, clock
            if isinstance(candidate.subject, HintedOrder):
                self._warmer.warm(self._own_route, [order], self._delay.usual_worst, candidate.subject.address)
            elif candidate.is_spare:
                spare.append(order)
            else:
                (here if candidate.is_pressing or may_hold_credentials(order[0]) else by_worker).append(order)
        if here:
            self._warm_here(here)
        if spare:
            self._warmer.warm(self._own_route, spare, self._delay.usual_worst, is_spare=True)
        if by_worker:
            message = pack((self._workers_route, by_worker, self._delay.usual_worst))
            instead = partial(self._warm_here, by_worker)
            self._chain.send(broker.PREFETCH, message, (), partial(self._main.call_soon, instead))

    def _warm_here(self, orders: list[Order]) -> None:
        self._warmer.warm(self._own_route, orders, self._delay.usual_worst)

    def take(self, ended: Request) -> tuple[Candidate, float] | None:
        """The prefetch that this line is of, and the seconds since it was sent."""
        sent = self._sent.pop(((ended.target, ended.closed_range), ended.connection == SPARE), None)
        return None if sent is None else (sent[0], time.monotonic() - sent[1])

    def tidy(self, now: float) -> None:
        oldest = time.monotonic() - _AWAITED_SECONDS
        self._sent = {order: sent for order, sent in self._sent.items() if sent[1] > oldest}


def _order_for(candidate: Candidate) -> Order | None:
    if not isinstance(located := candidate.subject, LocatedSegment):
        order: Order = candidate.subject[:2]
        return order
    request = request_for(located.track.address(located.segment_index))
    if request is None or located.query is None:
        return request
    return with_query(request[0], located.query), request[1]
