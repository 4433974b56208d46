"""An origin to test against: it serves a folder after a set delay, and counts what it sends."""

import asyncio
import json
import mimetypes
import re
import time
from collections import deque
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from typing import NamedTuple, cast
from urllib.parse import unquote

import httptools

from tile_player.origin.shared_link import SharedLink

STATS_PATH = "/_origin/stats"
_TYPES = {
    ".mpd": "application/dash+xml",
    ".m3u8": "application/vnd.apple.mpegurl",
    ".m4s": "video/iso.segment",
    ".ts": "video/mp2t",
    ".aac": "audio/aac",
    ".vtt": "text/vtt",
    ".key": "application/octet-stream",
    ".js": "text/javascript",
}


class OriginRequest(NamedTuple):
    method: str
    target: str
    headers: dict[str, str]
    """Names in lower case."""
    time: float

    @property
    def path(self) -> str:
        return unquote(self.target.partition("?")[0])


class OriginResponse(NamedTuple):
    status: int
    body: bytes = b""
    headers: tuple[tuple[str, str], ...] = ()
    """A Content-Length among them is sent as it is, and the connection is then closed."""
    delay: float = 0.0
    """Beyond the origin's own."""


RequestHandler = Callable[[OriginRequest], OriginResponse]


def folder_handler(folder: Path) -> RequestHandler:
    root = folder.resolve()

    def answer(request: OriginRequest) -> OriginResponse:
        try:
            file = (root / request.path.lstrip("/")).resolve()
            if not file.is_relative_to(root) or not file.is_file():
                return OriginResponse(404)
            status = file.stat()
            tag = f'"{status.st_mtime_ns:x}-{status.st_size:x}"'
            if request.headers.get("if-none-match") == tag:
                return OriginResponse(304, b"", (("ETag", tag),))
            kind = _TYPES.get(file.suffix) or mimetypes.guess_type(file)[0] or "application/octet-stream"
            with file.open("rb") as content:
                code, span, headers = _chosen_range(request.headers.get("range", ""), status.st_size)
                content.seek(span.start)
                return OriginResponse(code, content.read(len(span)), (("Content-Type", kind), ("ETag", tag), *headers))
        except (OSError, ValueError):
            return OriginResponse(404)

    return answer


def _chosen_range(header: str, size: int) -> tuple[int, range, list[tuple[str, str]]]:
    if not (match := re.fullmatch(r"bytes=(\d*)-(\d*)", header)) or not any(match.groups()):
        return 200, range(size), [("Accept-Ranges", "bytes")]
    whole = range(size)
    span = whole[int(match[1]) : int(match[2] or size) + 1] if match[1] else whole[max(0, size - int(match[2])) :]
    if not span:
        return 416, range(0), [("Content-Range", f"bytes */{size}")]
    return 206, span, [("Content-Range", f"bytes {span[0]}-{span[-1]}/{size}")]


class DelayedOrigin:
    def __init__(self, content: RequestHandler, delay: float, mbps: float | None = None) -> None:
        self.content, self.delay = content, delay
        self.link = SharedLink(mbps * 125_000) if mbps else None
        self.requests = self.media_bytes = 0
        self.transports: set[asyncio.Transport] = set()

    async def start(self, host: str, port: int, **options: object) -> asyncio.Server:
        loop = asyncio.get_running_loop()
        return await loop.create_server(lambda: _Connection(self), host, port, backlog=4096, **options)  # type: ignore[call-overload,no-any-return]

    def on_sent(self, request: OriginRequest, response: OriginResponse) -> None:
        """The last byte of a reply has left."""

    def answer(self, request: OriginRequest) -> OriginResponse:
        if request.target.partition("?")[0] == STATS_PATH:
            stats = {"counts": {"requests": self.requests, "origin_bytes": self.media_bytes}}
            return OriginResponse(200, json.dumps(stats).encode(), (("Cache-Control", "no-store"),), -self.delay)
        answer = self.content(request) if request.method in ("GET", "HEAD") else OriginResponse(405)
        self.requests += 1
        if request.method == "GET" and answer.status < 300 and not request.path.endswith((".mpd", ".m3u8", ".json")):
            self.media_bytes += len(answer.body)
        return answer


class _Connection(asyncio.Protocol):
    def __init__(self, origin: DelayedOrigin) -> None:
        self._origin, self._parser = origin, httptools.HttpRequestParser(self)
        self._target = b""
        self._headers: dict[str, str] = {}
        self._replies: deque[tuple[bytes, bool]] = deque()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._origin.transports.add(self._transport)

    def connection_lost(self, error: Exception | None) -> None:
        self._origin.transports.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        try:
            self._parser.feed_data(data)
        except httptools.HttpParserCallbackError:
            raise
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self._transport.close()

    def on_url(self, part: bytes) -> None:
        self._target += part

    def on_header(self, name: bytes, value: bytes) -> None:
        self._headers[name.decode("latin-1").lower()] = value.decode("latin-1")

    def on_message_complete(self) -> None:
        request = OriginRequest(
            self._parser.get_method().decode(), self._target.decode(errors="replace"), self._headers, time.time()
        )
        self._target, self._headers = b"", {}
        status, body, headers, delay = response = self._origin.answer(request)
        own_length = any(name == "Content-Length" for name, _ in headers)
        head = [f"HTTP/1.1 {status} {HTTPStatus(status).phrase}", *(f"{name}: {value}" for name, value in headers)]
        head += ["Access-Control-Allow-Origin: *", *([] if own_length else [f"Content-Length: {len(body)}"]), "", ""]
        reply = "\r\n".join(head).encode() + (b"" if request.method == "HEAD" else body)
        self._replies.append((reply, own_length or not self._parser.should_keep_alive()))
        asyncio.get_running_loop().call_later(self._origin.delay + delay, self._send, request, response)

    def _send(self, request: OriginRequest, response: OriginResponse) -> None:
        reply, last = self._replies.popleft()

        def finish() -> None:
            if not self._transport.is_closing():
                self._origin.on_sent(request, response)
            if last:
                self._transport.close()

        if self._origin.link:
            self._origin.link.send(self._transport, reply, finish)
        elif not self._transport.is_closing():
            self._transport.write(reply)
            finish()
