"""The test origin on a thread of its own, for callers that have no event loop."""

import asyncio
import threading
from typing import Any, Self

import uvloop

from tile_player.origin.delayed_origin import DelayedOrigin, RequestHandler


class OriginThread(DelayedOrigin):
    def __init__(
        self,
        content: RequestHandler,
        delay: float,
        host: str = "127.0.0.1",
        port: int = 0,
        mbps: float | None = None,
        **options: Any,
    ) -> None:
        super().__init__(content, delay, mbps)
        self.loop = uvloop.new_event_loop()
        self._thread = threading.Thread(target=self.loop.run_forever, name="origin", daemon=True)
        self._thread.start()
        self._server = asyncio.run_coroutine_threadsafe(self.start(host, port, **options), self.loop).result()
        self.port: int = self._server.sockets[0].getsockname()[1]
        self.url = f"http{'s' if 'ssl' in options else ''}://{host}:{self.port}"

    def stop(self) -> None:
        async def close() -> None:
            self._server.close()
            for transport in list(self.transports):
                transport.abort()
            await asyncio.sleep(0)

        if self._thread.is_alive():
            asyncio.run_coroutine_threadsafe(close(), self.loop).result()
            self.loop.call_soon_threadsafe(self.loop.stop)
            self._thread.join()
            self.loop.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
