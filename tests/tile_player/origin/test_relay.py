import asyncio
import time
from contextlib import closing

import uvloop

from tile_player.origin.relay import OriginRelay


def test_the_relay_delays_limits_and_counts():
    reply = bytes(range(250)) * 1000

    async def answer(reader, writer):
        await reader.readline()
        writer.write(reply)
        writer.close()

    async def fetch(port):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        with closing(writer):
            writer.write(b"ask\n")
            return await reader.read()

    async def scenario():
        with closing(server := await asyncio.start_server(answer, "127.0.0.1", 0)):
            relay = OriginRelay(*server.sockets[0].getsockname(), round_trip=0.05, mbps=40)
            serving, began = asyncio.create_task(relay.serve()), time.monotonic()
            replies = await asyncio.gather(fetch(relay.port), fetch(relay.port))
            serving.cancel()
            return replies, relay.origin_bytes, time.monotonic() - began

    replies, counted, seconds = uvloop.run(scenario())
    assert (replies, counted) == ([reply, reply], 500_000)
    assert seconds > 0.19  # at the least: a handshake, a request, and 0.1 s on the link that the two share
