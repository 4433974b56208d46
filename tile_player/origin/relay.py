"""The way from a cache to any origin, as a relay on loopback: it adds a round trip, limits the rate and counts.

It carries TCP, so TLS stays between the two ends, and the count includes headers and handshakes.
"""

import asyncio
import socket
from contextlib import suppress
from typing import cast

from tile_player.origin.shared_link import SharedLink

_PIECE_BYTES = 2**18


class OriginRelay:
    def __init__(self, host: str, port: int, round_trip: float = 0.0, mbps: float | None = None) -> None:
        """It listens at once, and carries while `serve` runs."""
        self._origin, self._round_trip = (host, port), round_trip
        self._link = SharedLink(mbps * 125_000) if mbps else None
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=4096)
        self.port: int = self._listener.getsockname()[1]
        self.origin_bytes = 0
        """All that has come from the origin and crossed the link."""

    async def serve(self) -> None:
        """Until it is cancelled, which ends every connection."""
        async with asyncio.TaskGroup() as connections:

            def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
                connections.create_task(self._relay(reader, writer))

            server = await asyncio.start_server(accept, sock=self._listener, backlog=4096)
            try:
                await asyncio.Future()
            finally:
                server.close()

    def close(self) -> None:
        self._listener.close()

    async def _relay(self, from_cache: asyncio.StreamReader, to_cache: asyncio.StreamWriter) -> None:
        try:
            await asyncio.sleep(self._round_trip)  # TCP's handshake
            with suppress(OSError):
                from_origin, to_origin = await asyncio.open_connection(*self._origin, limit=_PIECE_BYTES)
                asking = asyncio.create_task(self._carry_requests(from_cache, to_origin))
                try:
                    await self._carry_replies(from_origin, to_cache)
                finally:
                    asking.cancel()
                    to_origin.close()
        finally:
            to_cache.close()

    async def _carry_requests(self, source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
        """They bear the whole round trip, which to the cache is the same as half in each direction."""

        def deliver(piece: bytes) -> None:
            if not sink.is_closing():
                sink.write(piece)

        with suppress(OSError):
            while piece := await source.read(_PIECE_BYTES):
                asyncio.get_running_loop().call_later(self._round_trip, deliver, piece)
        sink.close()

    async def _carry_replies(self, source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
        while (piece := await source.read(_PIECE_BYTES)) and not sink.is_closing():
            if self._link:
                sent = asyncio.Event()
                self._link.send(cast(asyncio.Transport, sink.transport), piece, sent.set)
                await sent.wait()
            else:
                sink.write(piece)
            self.origin_bytes += len(piece)
            await sink.drain()
