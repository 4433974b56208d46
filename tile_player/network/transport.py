"""What the HTTP/1.1 and HTTP/2 clients have in common."""

import asyncio
import ssl
from collections.abc import Callable
from typing import NamedTuple, Protocol
from urllib.parse import urlsplit

from host_system.errors import ViewaheadError
from tile_player.network.cache_status import is_hit
from tile_player.network.link import Link

TIMEOUT_SECONDS = 30.0

Headers = tuple[tuple[str, str], ...]


class Reply(NamedTuple):
    status: int
    """0 if the connection failed; the body then says why."""
    headers: dict[bytes, bytes]
    """Names in lower case."""
    body: bytes
    size: int
    seconds: float

    @property
    def ok(self) -> bool:
        return self.status in (200, 206)

    @property
    def failure(self) -> str:
        return f"status {self.status}" if self.status else self.body.decode()

    @property
    def hit(self) -> bool | None:
        """None if the server does not say."""
        return is_hit(self.headers)


class Server(NamedTuple):
    host: str
    port: int
    authority: str
    secure: bool
    tls: ssl.SSLContext | None = None
    link: Link | None = None

    @classmethod
    def of(cls, url: str) -> "Server":
        try:
            parts = urlsplit(url)
            if parts.scheme not in ("http", "https") or not parts.hostname:
                raise ValueError
            secure = parts.scheme == "https"
            return cls(parts.hostname, parts.port or (443 if secure else 80), parts.netloc.rpartition("@")[2], secure)
        except ValueError:
            raise ViewaheadError(f"{url!r} is not an http:// or https:// URL") from None

    async def connect_address(self) -> tuple[str, int]:
        return await self.link.connect_address(self.host, self.port) if self.link else (self.host, self.port)

    async def connect(self, protocol: asyncio.Protocol) -> None:
        async with asyncio.timeout(TIMEOUT_SECONDS):
            host, port = await self.connect_address()
            name = self.host if self.tls else None
            await asyncio.get_running_loop().create_connection(
                lambda: protocol, host, port, ssl=self.tls, server_hostname=name
            )


class Client(Protocol):
    def get(self, target: str, headers: Headers, keep_body: bool, done: Callable[[Reply], None]) -> None: ...

    def close(self) -> None: ...
