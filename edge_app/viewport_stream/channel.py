"""A WebSocket on a socket that is already accepted, which the library's own servers cannot take over."""

import socket
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from websockets.frames import DATA_OPCODES, Frame
from websockets.http11 import Request
from websockets.protocol import Event, State
from websockets.server import ServerProtocol

_HANDSHAKE_SECONDS, _SILENT_SECONDS, _CLOSING_SECONDS = 2, 10, 1
_MOST_MESSAGE_BYTES = 2**14
_REASON_BYTES = 123  # all that a close frame holds


class Channel:
    """One thread receives, and any may send. Both raise OSError once the peer is gone or silent."""

    def __init__(self, link: socket.socket) -> None:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        link.settimeout(_HANDSHAKE_SECONDS)
        self._link, self._protocol = link, ServerProtocol(max_size=_MOST_MESSAGE_BYTES)
        self._events: deque[Event] = deque()
        self._lock = threading.Lock()

    def request(self) -> Request:
        request = self._next_event()
        assert isinstance(request, Request)
        return request

    def answer(self, request: Request, refusal: str | None) -> bool:
        """Whether the connection is now open."""
        self._link.settimeout(_SILENT_SECONDS)
        with self._writing() as protocol:
            protocol.send_response(protocol.reject(403, f"{refusal}\n") if refusal else protocol.accept(request))
        return protocol.state is State.OPEN

    def receive(self) -> bytes:
        message = b""
        while len(message) <= _MOST_MESSAGE_BYTES:
            if isinstance(frame := self._next_event(), Frame) and frame.opcode in DATA_OPCODES:
                message += frame.data
                if frame.fin:
                    break
        return message

    def send(self, message: str | bytes) -> None:
        with self._writing() as protocol:
            if protocol.state is not State.OPEN:
                raise ConnectionAbortedError
            if isinstance(message, str):
                protocol.send_text(message.encode())
            else:
                protocol.send_binary(message)

    def close(self, code: int, reason: str) -> None:
        with suppress(OSError), self._writing() as protocol:
            self._link.settimeout(_CLOSING_SECONDS)
            if protocol.state is State.OPEN:
                protocol.send_close(code, reason.encode(errors="replace")[:_REASON_BYTES].decode(errors="ignore"))

    def linger(self) -> None:
        """Closing with unread data would reset the connection, and the reason could be lost."""
        with suppress(OSError):
            for _ in range(100):
                self._next_event()

    def _next_event(self) -> Event:
        while not self._events:
            if self._protocol.parser_exc or self._protocol.close_rcvd or not (data := self._link.recv(2**16)):
                raise ConnectionAbortedError
            with self._writing() as protocol:
                protocol.receive_data(data)
                self._events.extend(protocol.events_received())
        return self._events.popleft()

    @contextmanager
    def _writing(self) -> Iterator[ServerProtocol]:
        with self._lock:
            yield self._protocol
            for data in self._protocol.data_to_send():
                self._link.sendall(data)
