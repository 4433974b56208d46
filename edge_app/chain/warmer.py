"""Sending bursts of HEAD requests to a node's private listener, in the background.

Nothing is read from the replies, since NGINX tells the observer how each prefetch ended. That leaves so little of
HTTP that a general client would take five times the CPU.
"""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import cast

import uvloop

from edge_app.chain.messages import Route
from edge_app.nginx.request_log import SPARE
from edge_app.node import PRIVATE_SOCKET
from edge_app.settings.declared import Settings
from host_system.processes import allow_many_files

MAX_CONNECTIONS = 512  # for one site of one node: the most prefetches that a worker has in flight
MAX_WAITING = 20_000
_CONNECT_SECONDS = 2.0
_IDLE_SECONDS = 30.0  # less than NGINX waits, so that a request never meets a closing connection


class Warmer:
    def __init__(self, settings: Settings | None = None) -> None:
        """With its own node's `settings`, it reaches that node by a Unix socket, which costs less than TCP."""
        self._own: set[tuple[str, int]] = set()
        if settings:
            warm = settings.warm_listen.reachable
            self._own = {(warm.host, warm.port), (settings.warm_host or warm.host, warm.port)}
        allow_many_files()  # the usual number would not do for two sites
        self._loop = uvloop.new_event_loop()
        self._pools: dict[Route, _Pool] = {}
        """For each site, so that one whose origin is silent holds no connection that another needs."""
        self._loop.call_soon(self._close_idle)
        threading.Thread(target=self._loop.run_forever, name="warmer", daemon=True).start()

    def warm(
        self,
        route: Route,
        targets: Iterable[tuple[str, str]],
        usual_seconds: float,
        viewer: str = "",
        *,
        is_spare: bool = False,
    ) -> None:
        """`targets` holds request targets, each with its Range or "". A fetch takes `usual_seconds`.

        With the address of a `viewer`, they are checked, fetched and stored as that viewer's requests.
        """
        rest = f" HTTP/1.1\r\nHost: {route.warm_key}\r\nUser-Agent: Viewahead\r\n"
        rest += f"X-Forwarded-For: {viewer}\r\n" if viewer else ""
        rest += f"X-Viewahead-Spare: {SPARE}\r\n" if is_spare else ""
        requests = [
            f"HEAD {target}{rest}Range: {span}\r\n\r\n".encode() if span else f"HEAD {target}{rest}\r\n".encode()
            for target, span in targets
            if target.isprintable() and " " not in target
        ]
        self._loop.call_soon_threadsafe(self._enqueue, route, requests, usual_seconds)

    def _enqueue(self, route: Route, requests: list[bytes], usual_seconds: float) -> None:
        address = route.warm_host, route.warm_port
        pool = self._pools.get(route) or self._pools.setdefault(route, _Pool(address, address in self._own))
        pool.usual_seconds = usual_seconds
        pool.waiting.extend(requests)
        pool.dispatch()

    def _close_idle(self) -> None:
        for pool in self._pools.values():
            while pool.idle and pool.idle[0].since < time.monotonic() - _IDLE_SECONDS:
                pool.idle.popleft().transport.close()
        self._loop.call_later(5, self._close_idle)


class _Pool:
    def __init__(self, address: tuple[str, int], is_own_node: bool) -> None:
        self._address, self._is_own_node = address, is_own_node
        self.waiting: deque[bytes] = deque(maxlen=MAX_WAITING)
        self.idle: deque[_Connection] = deque()
        self.open, self.usual_seconds = 0, 0.0
        self._connecting: set[asyncio.Task[None]] = set()

    def dispatch(self) -> None:
        """NGINX answers a HEAD before it has the body, and its connection is busy until it has. So one is used again
        only after a fetch's usual time, unless no more may be opened."""
        ended_by = time.monotonic() - self.usual_seconds
        while self.waiting and (self.idle or self.open < MAX_CONNECTIONS):
            request = self.waiting.popleft()
            if self.idle and (self.idle[0].since < ended_by or self.open >= MAX_CONNECTIONS):
                self.idle.popleft().transport.write(request)
            else:
                self.open += 1
                self._connecting.add(task := asyncio.create_task(self._connect(request)))
                task.add_done_callback(self._connecting.discard)

    async def _connect(self, request: bytes) -> None:
        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                transport = await self._open()
        except OSError:
            self.open -= 1
        else:
            transport.write(request)

    async def _open(self) -> asyncio.Transport:
        loop = asyncio.get_running_loop()
        if self._is_own_node:
            with suppress(OSError):  # NGINX may be in another container
                return (await loop.create_unix_connection(lambda: _Connection(self), PRIVATE_SOCKET))[0]
        return (await loop.create_connection(lambda: _Connection(self), *self._address))[0]


class _Connection(asyncio.Protocol):
    def __init__(self, pool: _Pool) -> None:
        self._pool, self._head, self.since = pool, b"", 0.0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._head += data
        if b"\r\nConnection: close" in self._head:
            self.transport.close()
        elif self._head.endswith(b"\r\n\r\n"):
            self._head, self.since = b"", time.monotonic()
            self._pool.idle.append(self)
            self._pool.dispatch()

    def connection_lost(self, error: Exception | None) -> None:
        self._pool.open -= 1
        if self in self._pool.idle:
            self._pool.idle.remove(self)
        self._pool.dispatch()
