import asyncio
import json
from collections import Counter

from websockets.asyncio.server import serve

from tile_player.network.transport import Server
from tile_player.viewport_stream.stream import StreamClient
from viewport_stream.messages import PROBE, VERSION


def test_the_stream_needs_the_link_when_it_falls_silent_or_misses_a_frame_but_not_when_there_is_none():
    async def edge(connection):
        await connection.send(json.dumps({"version": VERSION, "block": 16, "frame_rate": 30}))
        await connection.send(PROBE)
        await connection.wait_closed()

    async def watch():
        async with serve(edge, "127.0.0.1", 0) as server, asyncio.timeout(20):
            url, received = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/video.mpd", Counter()
            stream, began = StreamClient(Server.of(url), url, received, Counter()), asyncio.get_running_loop().time()
            assert not stream.needs_link(began)
            running = asyncio.create_task(stream.run())
            while "viewport" not in received:
                await asyncio.sleep(0.01)
            assert not stream.needs_link(began + 0.05)
            assert stream.needs_link(asyncio.get_running_loop().time() + 0.1)
            stream.missed_at = began - 0.5
            assert stream.needs_link(began)
            running.cancel()

    asyncio.run(watch())
