"""A viewer's access link, as a relay on loopback: a round trip, and a rate that all their connections share.

Opening a connection takes one round trip. Nothing is lost, and TCP's slow start is not imitated.
"""

import asyncio
from contextlib import suppress

from tile_player.network.bandwidth_log import BandwidthLog

_PIECE_BYTES = 2**14


class Link:
    def __init__(self, round_trip: float, bandwidth: BandwidthLog | None) -> None:
        self._round_trip = round_trip
        self._bandwidth = bandwidth
        self._loop = asyncio.get_running_loop()
        self._began = self._busy_until = self._loop.time()
        self._ports: dict[tuple[str, int], asyncio.Task[asyncio.Server]] = {}
        self._relays: set[asyncio.Task[None]] = set()

    async def connect_address(self, host: str, port: int) -> tuple[str, int]:
        """Where to connect instead of to this server."""

        def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            self._relays.add(relay := asyncio.create_task(self._relay(reader, writer, host, port)))
            relay.add_done_callback(self._relays.discard)

        if (host, port) not in self._ports:
            self._ports[host, port] = asyncio.create_task(asyncio.start_server(accept, "127.0.0.1", 0))
        server = await self._ports[host, port]
        await asyncio.sleep(self._round_trip)
        return "127.0.0.1", server.sockets[0].getsockname()[1]

    async def _relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, host: str, port: int) -> None:
        writers = [writer]
        try:
            with suppress(OSError):
                far_reader, far_writer = await asyncio.open_connection(host, port)
                writers.append(far_writer)
                await asyncio.gather(
                    self._carry(reader, far_writer, None), self._carry(far_reader, writer, self._bandwidth)
                )
        finally:
            for each in writers:
                each.close()

    async def _carry(self, source: asyncio.StreamReader, sink: asyncio.StreamWriter, rate: BandwidthLog | None) -> None:
        under_way: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue(2048)

        async def deliver() -> None:
            while True:
                arrives, piece = await under_way.get()
                if (wait := arrives - self._loop.time()) > 0:
                    await asyncio.sleep(wait)
                if not piece or sink.is_closing():
                    return sink.close()
                sink.write(piece)

        delivering = asyncio.create_task(deliver())
        try:
            while not delivering.done():
                piece, leaves = await source.read(_PIECE_BYTES), self._loop.time()
                if rate:
                    start = max(leaves, self._busy_until) - self._began
                    leaves = self._busy_until = self._began + rate.sent_by(start, len(piece))
                await under_way.put((leaves + self._round_trip / 2, piece))
                if not piece:
                    await delivering
        finally:
            delivering.cancel()

    def close(self) -> None:
        for task in (*self._relays, *self._ports.values()):
            task.cancel()
        for opening in self._ports.values():
            if opening.done() and not opening.cancelled():
                opening.result().close()
