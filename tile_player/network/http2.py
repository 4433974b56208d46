"""HTTP/2 for the headless player: every request on one connection."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import cast

from h2 import events
from h2.connection import H2Connection
from h2.exceptions import H2Error
from h2.settings import SettingCodes

from tile_player.network.transport import TIMEOUT_SECONDS, Headers, Reply, Server

_WINDOW_BYTES = 2**26  # so that flow control never holds a tile back
_NOT_SPOKEN = "the server does not speak HTTP/2 here (Viewahead does, with --tls-cert)"


@dataclass
class _Stream:
    request: list[tuple[str, str]]
    keep_body: bool
    done: Callable[[Reply], None]
    began: float
    headers: dict[bytes, bytes] = field(default_factory=dict)
    body: list[bytes] = field(default_factory=list)
    size: int = 0


class Http2Client(asyncio.Protocol):
    def __init__(self, server: Server, user_agent: str) -> None:
        self._server, self._loop = server, asyncio.get_running_loop()
        scheme = "https" if server.secure else "http"
        self._common = [
            (":method", "GET"),
            (":scheme", scheme),
            (":authority", server.authority),
            ("user-agent", user_agent),
        ]
        self._waiting: deque[_Stream] = deque()
        self._open: dict[int, _Stream] = {}
        self._connecting: asyncio.Task[None] | None = None
        self._transport: asyncio.Transport | None = None
        self._last_received, self._greeted = 0.0, False
        self._watch = self._loop.call_later(1, self._end_if_silent)

    def get(self, target: str, headers: Headers, keep_body: bool, done: Callable[[Reply], None]) -> None:
        request = [(":path", target), *self._common, *((name.lower(), value) for name, value in headers)]
        if not self._open:
            self._last_received = self._loop.time()
        self._waiting.append(_Stream(request, keep_body, done, self._loop.time()))
        self._connecting = self._connecting or self._loop.create_task(self._connect())
        self._send()

    async def _connect(self) -> None:
        try:
            await self._server.connect(self)
        except OSError as error:
            self._fail_all(str(error) or "no answer")

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._h2 = H2Connection()
        self._h2.initiate_connection()
        self._h2.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: _WINDOW_BYTES, SettingCodes.ENABLE_PUSH: 0})
        self._h2.increment_flow_control_window(_WINDOW_BYTES)
        self._send()

    def _send(self) -> None:
        if self._transport and not self._transport.is_closing():
            while self._waiting and len(self._open) < min(128, self._h2.remote_settings.max_concurrent_streams):
                number = self._h2.get_next_available_stream_id()
                self._open[number] = self._waiting.popleft()
                self._h2.send_headers(number, self._open[number].request, end_stream=True)
            self._transport.write(self._h2.data_to_send())

    def data_received(self, data: bytes) -> None:
        assert self._transport
        self._last_received = self._loop.time()
        try:
            for event in self._h2.receive_data(data):
                self._take(event)
            self._send()
        except H2Error:
            self._transport.abort()

    def _take(self, event: events.Event) -> None:
        self._greeted = True
        if isinstance(event, events.ConnectionTerminated):
            raise H2Error
        if (stream := self._open.get(number := getattr(event, "stream_id", 0))) is None:
            return
        if isinstance(event, events.ResponseReceived):
            stream.headers = dict(event.headers)
        elif isinstance(event, events.DataReceived):
            stream.size += len(event.data)
            if stream.keep_body:
                stream.body.append(event.data)
            self._h2.acknowledge_received_data(event.flow_controlled_length, number)
        elif isinstance(event, events.StreamEnded | events.StreamReset):
            del self._open[number]
            if isinstance(event, events.StreamEnded):
                status, body = int(stream.headers[b":status"]), b"".join(stream.body)
            else:
                status, body = 0, b"the stream was reset"
            stream.done(Reply(status, stream.headers, body, stream.size, self._loop.time() - stream.began))

    def connection_lost(self, error: Exception | None) -> None:
        self._fail_all("the connection was closed before the reply was whole" if self._greeted else _NOT_SPOKEN)

    def _fail_all(self, cause: str) -> None:
        failed = [*self._open.values(), *self._waiting]
        self._open = {}
        self._waiting = deque()
        self._transport = self._connecting = None
        for stream in failed:
            stream.done(Reply(0, {}, cause.encode(), 0, self._loop.time() - stream.began))

    def _end_if_silent(self) -> None:
        if self._transport and self._open and self._loop.time() - self._last_received > TIMEOUT_SECONDS:
            self._transport.abort()
        self._watch = self._loop.call_later(1, self._end_if_silent)

    def close(self) -> None:
        self._watch.cancel()
        self._open, self._waiting = {}, deque()
        if self._connecting:
            self._connecting.cancel()
        if self._transport:
            self._transport.abort()
