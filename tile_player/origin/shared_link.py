"""The test origin's link: one rate, which its connections share fairly, as TCP's do."""

import asyncio
from collections import deque
from collections.abc import Callable

_TURN_BYTES = 2**14  # that one connection sends before the next has its turn
_CATCH_UP_SECONDS = 0.02  # a timer that fires late may be made up for by this much


class SharedLink:
    def __init__(self, bytes_per_second: float) -> None:
        self.bytes_per_second = bytes_per_second
        self._waiting: deque[tuple[asyncio.Transport, memoryview, Callable[[], None]]] = deque()
        self._busy_until = 0.0

    def send(self, transport: asyncio.Transport, data: bytes, when_sent: Callable[[], None]) -> None:
        self._waiting.append((transport, memoryview(data), when_sent))
        if len(self._waiting) == 1:
            self._busy_until = max(self._busy_until, asyncio.get_running_loop().time())
            self._carry()

    def _carry(self) -> None:
        """The first in line stays there during its turn, so that `send` knows that the link is at work."""
        loop = asyncio.get_running_loop()
        self._busy_until = max(self._busy_until, loop.time() - _CATCH_UP_SECONDS)
        while self._waiting:
            transport, data, when_sent = self._waiting[0]
            piece = data[: 0 if transport.is_closing() else _TURN_BYTES]
            if (ends := self._busy_until + len(piece) / self.bytes_per_second) > loop.time() + 0.001:
                loop.call_at(ends, self._carry)
                return
            self._busy_until = ends
            if piece:
                transport.write(piece)
            if piece and len(piece) < len(data):
                self._waiting.append((transport, data[len(piece) :], when_sent))
            else:
                when_sent()
            self._waiting.popleft()
