"""One headless viewer's way to the network: its connections, its name, and the manifest."""

import asyncio
import gzip
import ssl
import uuid
import zlib
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from host_system.errors import ViewaheadError
from tile_player.network.bandwidth_log import BandwidthLog
from tile_player.network.http1 import Http1Client
from tile_player.network.http2 import Http2Client
from tile_player.network.link import Link
from tile_player.network.transport import Client, Headers, Reply, Server
from tiled_dash.cmcd import ClientData, cmcd_argument, cmcd_headers
from tiled_dash.mpd import read_manifest
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.presentation.segments import Address
from tiled_dash.urls import resolve
from tiled_dash.video import TiledVideo

IDENTITIES = ("cmcd-header", "cmcd", "user-agent", "none")
_MOST_REDIRECTS = 5
_MOST_UNANSWERED_REPORTS = 3  # on a stalled link, more would only queue before the tiles


class NetworkOptions(NamedTuple):
    connections: int = 32
    identity: str = "cmcd-header"
    """How viewers differ to the server. `cmcd` is in the query, and so in the key of most other caches."""
    authority: Path | None = None
    """Certificates to trust instead of the public ones."""
    http: int = 1
    round_trip: float = 0.0
    bandwidth: BandwidthLog | None = None
    route: Callable[[str], str] = str
    """From a URL's scheme and authority to those of the server that is asked in its place."""


class FetchError(ViewaheadError):
    def __init__(self, url: str, cause: str) -> None:
        super().__init__(f"cannot fetch {url}: {cause}")
        self.cause = cause


class Session:
    def __init__(self, network: NetworkOptions) -> None:
        self._network, self.id = network, str(uuid.uuid4())
        self._agent = "Viewahead replay" + (f" ({self.id})" if network.identity == "user-agent" else "")
        self._argument = ""
        self._headers: Headers = ()
        if network.identity in ("cmcd", "cmcd-header"):
            self.set_request_pose(None)
        self._clients: dict[str, Client] = {}
        self._link = Link(network.round_trip, network.bandwidth) if network.round_trip or network.bandwidth else None
        self.report_url: str | None = None
        """Set once a manifest's server has said that it listens to pose reports."""
        self._unanswered_reports = 0

    def set_request_pose(self, pose: tuple[float, float] | None) -> None:
        """Later requests carry the session's id, and this pose."""
        if self._network.identity == "cmcd":
            self._argument = cmcd_argument(ClientData(self.id, pose=pose))
        else:
            self._headers = cmcd_headers(ClientData(self.id, pose=pose))

    def report_pose(self, pose: tuple[float, float], time: float) -> None:
        def answered(_: Reply) -> None:
            self._unanswered_reports -= 1

        if self.report_url and self._unanswered_reports < _MOST_UNANSWERED_REPORTS:
            self._unanswered_reports += 1
            self._get(Address(self.report_url), cmcd_argument(ClientData(self.id, pose=pose), time), False, answered)

    def get(self, address: Address, keep_body: bool, done: Callable[[Reply], None]) -> None:
        self._get(address, self._argument, keep_body, done)

    def _get(self, address: Address, cmcd: str, keep_body: bool, done: Callable[[Reply], None]) -> None:
        url, byte_range = address
        if not url.startswith("http"):
            done(Reply(0, {}, b"a segment is marked as a gap, or has no HTTP URL", 0, 0.0))
            return
        split = url.find("/", 8)
        site, target = (url[:split], url[split:]) if split > 0 else (url, "/")
        if (client := self._clients.get(site)) is None:
            client = self._clients[site] = self._client(site)
        if cmcd:
            target += ("&" if "?" in target else "?") + cmcd
        headers = self._headers
        if byte_range:
            headers += (("Range", f"bytes={byte_range[0]}-{byte_range[1] if byte_range[1] >= 0 else ''}"),)
        client.get(target, headers, keep_body, done)

    def server(self, url: str, http: int = 1) -> Server:
        """As this viewer reaches it."""
        server = Server.of(url)
        return server._replace(tls=_trust(self._network.authority, http) if server.secure else None, link=self._link)

    def _client(self, site: str) -> Client:
        network, server = self._network, self.server(self._network.route(site), self._network.http)
        return (
            Http2Client(server, self._agent)
            if network.http == 2
            else Http1Client(server, self._agent, network.connections)
        )

    async def fetch(self, address: Address) -> Reply:
        reply: asyncio.Future[Reply] = asyncio.get_running_loop().create_future()
        self.get(address, True, lambda outcome: None if reply.done() else reply.set_result(outcome))
        return await reply

    async def fetch_part(self, address: Address) -> bytes:
        if (reply := await self.fetch(address)).status != 206:
            raise FetchError(f"a part of {address.url}", reply.failure)
        return reply.body

    async def fetch_document(self, url: str) -> tuple[bytes, str]:
        """Its content, and its URL after any redirects."""
        Server.of(url)
        for _ in range(_MOST_REDIRECTS):
            reply = await self.fetch(Address(resolve(url, "")))
            if reply.status not in (301, 302, 303, 307, 308):
                break
            url = resolve(url, reply.headers.get(b"location", b"").decode("latin-1"))
        if reply.status != 200:
            raise FetchError(url, reply.failure)
        if b"pose" in reply.headers.get(b"viewahead-reports", b""):
            self.report_url = resolve(url, f"/_viewahead/report{urlsplit(url).path}")
        try:
            return gzip.decompress(reply.body) if reply.body[:2] == b"\x1f\x8b" else reply.body, url
        except (OSError, EOFError, zlib.error):
            raise ViewaheadError(f"{url} is damaged gzip") from None

    async def fetch_video(self, url: str) -> TiledVideo:
        try:
            video = _read(*await self.fetch_document(url))
        except ManifestError as error:
            raise ViewaheadError(f"{url}: {error}") from None
        if video.viewport_obstacle:
            raise ViewaheadError(f"{url} cannot be played: {video.viewport_obstacle}")
        return video

    def close(self) -> None:
        for client in self._clients.values():
            client.close()
        if self._link:
            self._link.close()


@lru_cache(maxsize=64)
def _read(manifest: bytes, url: str) -> TiledVideo:
    return TiledVideo(read_manifest(manifest, url))


@lru_cache
def _trust(authority: Path | None, http: int) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise ViewaheadError(f"cannot use the certificates in {authority}: {error.strerror}") from None
    context.set_alpn_protocols(["h2" if http == 2 else "http/1.1"])
    return context
