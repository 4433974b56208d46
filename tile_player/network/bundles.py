"""Asking an edge for a whole segment at once."""

import re
from collections.abc import Sequence
from urllib.parse import quote, urlsplit

from prediction.players.request_schedule import ScheduledRequest
from tile_player.network.session import Session
from tile_player.network.transport import Reply
from tiled_dash.presentation.segments import Address


class Bundler:
    def __init__(self, session: Session, manifest_url: str) -> None:
        parts = urlsplit(manifest_url)
        self._session = session
        self._site = f"{parts.scheme}://{parts.netloc}"
        self._path = parts.path
        self._query, self._refused = parts.query, False

    async def fetch(self, asks: Sequence[ScheduledRequest]) -> dict[ScheduledRequest, Reply]:
        """Of the tiles among these, those that came. Any other server is asked only once."""
        tiles = {ask.track.tile: ask for ask in asks if ask.track.tile is not None and ask.segment_index >= 0}
        if self._refused or not tiles:
            return {}
        period, track, segment_index = next(iter(tiles.values()))
        qualities = ",".join(
            str(tiles[tile].track.quality) if tile in tiles else "-" for tile in range(len(period.ladders))
        )
        wanted = f"time={track.start(segment_index) + track.duration(segment_index) / 2:.3f}&qualities={qualities}"
        if period.query:
            wanted += f"&query={quote(period.query, safe='')}"
        if self._query:
            wanted += f"&manifest_query={quote(self._query, safe='')}"
        reply = await self._session.fetch(Address(f"{self._site}/_viewahead/segment{self._path}?{wanted}"))
        framing = re.fullmatch(rb"multipart/mixed; boundary=(\w+)", reply.headers.get(b"content-type", b""))
        if reply.status != 200 or not framing:
            self._refused = reply.status not in (0, 503)
            return {}
        came = {}
        for part, tile in zip(reply.body.split(b"\r\n--" + framing[1])[1:-1], sorted(tiles), strict=False):
            head, _, body = part.partition(b"\r\n\r\n")
            address = tiles[tile].track.address(segment_index)
            if not address or not head.endswith(address.url.removeprefix(self._site).encode()):
                self._refused = True  # the origin gave the edge another manifest, so each bundle would be wasted
            elif body:
                came[tiles[tile]] = Reply(200, {}, body, len(body), reply.seconds)
        return came
