"""The player's end of a viewport stream. Whatever fails here, the panorama plays on."""

import asyncio
import json
import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlsplit

import av
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from tile_player.network.transport import Server
from viewport_stream import messages
from viewport_stream.messages import Picture, Report

_RETRY_SECONDS, _SILENT_SECONDS, _RECOVERY_SECONDS = 5, 0.08, 1


class DecodedFrame(NamedTuple):
    picture: Picture
    frame: av.VideoFrame


class StreamClient:
    def __init__(self, server: Server, manifest_url: str, received: Counter[str], endings: Counter[str]) -> None:
        address = urlsplit(manifest_url)
        self._url = address._replace(
            scheme="wss" if server.secure else "ws", path=messages.ROUTE + address.path
        ).geturl()
        self._server, self._received, self._endings = server, received, endings
        self._connection: ClientConnection | None = None
        self._arrivals: list[float] = []
        self._last_arrival = self.missed_at = -math.inf
        self._ready: dict[int, DecodedFrame] = {}
        self.settled = asyncio.Event()
        """The first frames are there, or will not come."""

    def needs_link(self, now: float) -> bool:
        """It has fallen silent, or lately missed a frame. Other downloads would keep it from coming back."""
        silent = now - self._last_arrival > _SILENT_SECONDS
        return self._connection is not None and (silent or now - self.missed_at < _RECOVERY_SECONDS)

    def at(self, frame: int) -> DecodedFrame | None:
        """Earlier ones are let go."""
        for number in list(self._ready):
            if number < frame:
                self._ready.pop(number)
        return self._ready.get(frame)

    async def send_report(self, report: Report) -> None:
        if self._connection:
            arrivals, self._arrivals = tuple(self._arrivals), []
            with suppress(ConnectionClosed):
                await self._connection.send(report._replace(arrivals=arrivals).to_text())

    async def run(self) -> None:
        while True:
            for_good = False
            try:
                await self._listen()
            except ConnectionClosed as closed:
                reason = closed.rcvd.reason if closed.rcvd else "the stream broke off"
                for_good = bool(closed.rcvd and closed.rcvd.code == messages.UNPLAYABLE)
            except InvalidStatus as refusal:
                reason = f"the server answered {refusal.response.status_code}; does it run with --viewport-cores?"
            except (WebSocketException, OSError, ValueError, av.FFmpegError) as error:
                reason = f"the stream failed: {error}"
            self._connection, self._arrivals = None, []
            self._endings[reason] += 1
            self.settled.set()
            if for_good:
                return
            await asyncio.sleep(_RETRY_SECONDS)

    async def _listen(self) -> None:
        host, port = await self._server.connect_address()
        loop = asyncio.get_running_loop()
        options = {"host": host, "port": port, "ssl": self._server.tls, "proxy": None, "compression": None}
        async with connect(self._url, max_size=None, close_timeout=0.5, **options) as connection:  # type: ignore[arg-type]
            self._connection, decoder = connection, av.CodecContext.create("h264", "r")
            decoder.thread_count = 1
            if (greeting := json.loads(await connection.recv()))["version"] != messages.VERSION:
                raise ValueError("the edge is of a later release than this player")
            self._enough = messages.START_SECONDS * greeting["frame_rate"]
            with ThreadPoolExecutor(1) as thread:
                while True:
                    message = await connection.recv(decode=False)
                    self._last_arrival = loop.time()
                    self._arrivals.append(self._last_arrival)
                    self._received["viewport"] += len(message)
                    if message != messages.PROBE:
                        decoding = loop.run_in_executor(thread, _decode, decoder, Picture.from_bytes(message))
                        decoding.add_done_callback(self._take)

    def _take(self, decoding: asyncio.Future[DecodedFrame | None]) -> None:
        if decoded := decoding.result():
            self._ready[decoded.picture.frame] = decoded
            if len(self._ready) >= self._enough:
                self.settled.set()


def _decode(decoder: av.VideoCodecContext, picture: Picture) -> DecodedFrame | None:
    with suppress(av.FFmpegError):
        for frame in decoder.decode(av.Packet(picture.content)):
            return DecodedFrame(picture, frame)
    return None
