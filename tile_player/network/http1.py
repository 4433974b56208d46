"""HTTP/1.1 for the headless player. It shares its cores with the cache that it measures, so it does little."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, cast

import httptools

from tile_player.network.transport import TIMEOUT_SECONDS, Headers, Reply, Server


class _PendingRequest(NamedTuple):
    request: bytes
    keep_body: bool
    done: Callable[[Reply], None]
    retried: bool = False


class Http1Client:
    """One viewer's connections to one server."""

    def __init__(self, server: Server, user_agent: str, connections: int) -> None:
        self._server, self._most = server, connections
        self._rest = f" HTTP/1.1\r\nHost: {server.authority}\r\nUser-Agent: {user_agent}\r\n"
        self.loop = asyncio.get_running_loop()
        self.waiting: deque[_PendingRequest] = deque()
        self.idle: list[_Connection] = []
        self.connections: set[_Connection] = set()
        self._connecting: set[asyncio.Task[None]] = set()
        self._watch = self.loop.call_later(1, self._end_overdue)

    def get(self, target: str, headers: Headers, keep_body: bool, done: Callable[[Reply], None]) -> None:
        lines = "".join([f"{name}: {value}\r\n" for name, value in headers])
        request = f"GET {target}{self._rest}{lines}\r\n"
        self.waiting.append(_PendingRequest(request.encode(), keep_body, done))
        self.dispatch()

    def dispatch(self) -> None:
        while self.waiting and self.idle:
            self.idle.pop().send(self.waiting.popleft())
        while self.waiting and len(self.connections) < self._most:
            self.connections.add(connection := _Connection(self))
            self._connecting.add(task := self.loop.create_task(self._connect(connection, self.waiting.popleft())))
            task.add_done_callback(self._connecting.discard)

    async def _connect(self, connection: "_Connection", pending: _PendingRequest) -> None:
        began = self.loop.time()
        try:
            await self._server.connect(connection)
            connection.send(pending, began)
        except (OSError, RuntimeError) as error:
            self.connections.discard(connection)
            pending.done(Reply(0, {}, (str(error) or "no answer").encode(), 0, self.loop.time() - began))
            self.dispatch()

    def _end_overdue(self) -> None:
        for connection in list(self.connections):
            if connection.pending and self.loop.time() - connection.last_received > TIMEOUT_SECONDS:
                connection.pending = connection.pending._replace(retried=True)
                connection.transport.abort()
        self._watch = self.loop.call_later(1, self._end_overdue)

    def close(self) -> None:
        self._watch.cancel()
        self.waiting.clear()
        for task in self._connecting:
            task.cancel()
        for connection in list(self.connections):
            connection.pending = None
            if hasattr(connection, "transport"):
                connection.transport.abort()


class _Connection(asyncio.Protocol):
    def __init__(self, client: Http1Client) -> None:
        self._client, self._parser = client, httptools.HttpResponseParser(self)
        self.pending: _PendingRequest | None = None
        self._used = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def send(self, pending: _PendingRequest, began: float | None = None) -> None:
        self.pending, self._size, self.last_received = pending, 0, self._client.loop.time()
        self._began = began or self.last_received
        self._headers: dict[bytes, bytes] = {}
        self._body: list[bytes] = []
        self.transport.write(pending.request)

    def data_received(self, data: bytes) -> None:
        self.last_received = self._client.loop.time()
        try:
            self._parser.feed_data(data)
        except httptools.HttpParserCallbackError:
            raise
        except httptools.HttpParserError:
            self.transport.abort()

    def on_header(self, name: bytes, value: bytes) -> None:
        self._headers[name.lower()] = value

    def on_body(self, body: bytes) -> None:
        self._size += len(body)
        if self.pending and self.pending.keep_body:
            self._body.append(body)

    def on_message_complete(self) -> None:
        if (status := self._parser.get_status_code()) < 200:
            return
        if self._parser.should_keep_alive():
            self._client.idle.append(self)
        else:
            self.transport.close()
        self._finish(status, b"".join(self._body))
        self._client.dispatch()

    def _finish(self, status: int, body: bytes) -> None:
        pending, self.pending, self._used = self.pending, None, True
        if pending:
            pending.done(Reply(status, self._headers, body, self._size, self._client.loop.time() - self._began))

    def connection_lost(self, error: Exception | None) -> None:
        self._client.connections.discard(self)
        if self in self._client.idle:
            self._client.idle.remove(self)
        pending = self.pending
        states_length = b"content-length" in self._headers or b"transfer-encoding" in self._headers
        if pending and self._used and not self._headers and not pending.retried:
            self._client.waiting.appendleft(pending._replace(retried=True))  # the server closed an idle connection
        elif pending and self._headers and not error and not states_length:
            self._finish(self._parser.get_status_code(), b"".join(self._body))
        elif pending:
            self._finish(0, b"the connection was closed before the reply was whole")
        self._client.dispatch()
