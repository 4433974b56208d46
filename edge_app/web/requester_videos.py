"""Each requester's own view of a video: the manifest that their credentials fetch, never one that another's did."""

import hashlib
import threading
import time
import zlib
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

from cachetools import TLRUCache, TTLCache

from edge_app.file_kinds import MANIFEST
from edge_app.nginx.private_listener import PrivateListener
from edge_app.node import EDGE, Node, request_for
from edge_app.web.rewriting import point_at_edge
from host_system.errors import ViewaheadError
from tiled_dash.mpd.index import MAX_INDEX_BYTES, are_too_large, indexed, with_indexes
from tiled_dash.mpd.xml import MAX_MANIFEST_BYTES
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.presentation.segments import SegmentBase
from tiled_dash.reading import read_video
from tiled_dash.video import TiledVideo

_KEPT_SECONDS, _LIVE_KEPT_SECONDS = 30.0, 0.5  # for one requester, who holds the same manifest anyway
_PARSED_SECONDS, _LIVE_PARSED_SECONDS = 300.0, 10.0
_COPIES_BYTES, _PARSED_BYTES = 16 * 2**20, 64 * 2**20
_ENTRY_BYTES = 1000  # allowed for a copy's bookkeeping, and for a parsed Representation
_UNSUFFIXED_BYTES = 2 * 2**20  # a path without .mpd may be that of a whole film
_ADMITTED = 204
_NOT_TILED = "no tiled video has this path"


class RefusedError(ViewaheadError):
    def __init__(self, status: int, cause: str) -> None:
        super().__init__(cause)
        self.status = status


class _Copy(NamedTuple):
    packed: bytes
    key: bytes
    """The same for requesters who were given the same bytes, so that those are parsed once."""
    fetched: float


class _Parsed(NamedTuple):
    video: TiledVideo
    size: int


class RequesterVideos:
    def __init__(self, node: Node) -> None:
        self._node, self._listener = node, PrivateListener(node)
        # A cache refuses an entry that is larger than itself, so such a one counts as filling it.
        self._copies: TTLCache[bytes, _Copy] = TTLCache(
            _COPIES_BYTES, _KEPT_SECONDS, getsizeof=lambda copy: min(len(copy.packed) + _ENTRY_BYTES, _COPIES_BYTES)
        )
        self._parsed = TLRUCache[bytes, _Parsed](
            _PARSED_BYTES, _expiry, getsizeof=lambda parsed: min(parsed.size, _PARSED_BYTES)
        )
        self._latest_live: TTLCache[str, _Parsed] = TTLCache(
            _COPIES_BYTES, _LIVE_PARSED_SECONDS, getsizeof=lambda parsed: min(parsed.size, _COPIES_BYTES)
        )
        """By target. It only saves work: what a requester gets is always that of their own manifest."""
        self._caching = threading.Lock()
        self._parsing = threading.Lock()  # one at a time, for memory's sake

    def keep(self, target: str, headers: Mapping[str, str], manifest: bytes) -> _Copy:
        """Keeps a manifest that the origin has just given for these headers."""
        copy = _Copy(zlib.compress(manifest, 1), _digest(target, hashlib.sha256(manifest).digest()), time.monotonic())
        with self._caching:
            self._copies[_digest(target, headers)] = copy
        return copy

    def _copy_for(self, target: str, headers: Mapping[str, str]) -> _Copy | None:
        with self._caching:
            return self._copies.get(_digest(target, headers))

    def video(self, targets: Sequence[str], headers: Mapping[str, str]) -> TiledVideo:
        """The video at the first of these targets that the requester may fetch. Raises RefusedError."""
        *earlier, last = sorted(targets, key=lambda target: self._copy_for(target, headers) is None)
        for target in earlier:
            with suppress(RefusedError):
                return self._admitted_video(target, headers)
        return self._admitted_video(last, headers)

    def _admitted_video(self, target: str, headers: Mapping[str, str]) -> TiledVideo:
        if self._node.settings.checks_viewers:
            self._fetch(target, 2**16, headers, expected=_ADMITTED, kind="access")
        if copy := self._copy_for(target, headers):
            video = self._video_of(copy, target, headers)
            if not video.manifest.live or time.monotonic() - copy.fetched < _LIVE_KEPT_SECONDS:
                return video
        manifest = self._fetch(target, MAX_MANIFEST_BYTES if MANIFEST.has_name(target) else _UNSUFFIXED_BYTES, headers)
        return self._video_of(self.keep(target, headers, point_at_edge(manifest, self._node.origin)), target, headers)

    def _video_of(self, copy: _Copy, target: str, headers: Mapping[str, str]) -> TiledVideo:
        with self._caching:
            if parsed := self._parsed.get(copy.key):
                return parsed.video
        video = self._read(target, manifest := zlib.decompress(copy.packed), headers)
        with self._caching:
            self._parsed[copy.key] = _Parsed(video, _size_of(video, manifest))
        return video

    def _read(self, target: str, manifest: bytes, headers: Mapping[str, str]) -> TiledVideo:
        try:
            with self._parsing:
                with self._caching:
                    latest = self._latest_live.get(target)
                video = read_video(manifest, EDGE + target, earlier=latest.video if latest else None)
            if video.manifest.live:
                with self._caching:
                    self._latest_live[target] = _Parsed(video, _size_of(video, manifest))
            if files := indexed(video.manifest):
                indexes = self._indexes(files, headers)
                with self._parsing:
                    video = TiledVideo(with_indexes(video.manifest, indexes))
        except ManifestError:
            raise RefusedError(404, _NOT_TILED) from None
        if not video.tiled_periods:
            raise RefusedError(404, _NOT_TILED)
        return video

    def _indexes(self, files: Sequence[SegmentBase], headers: Mapping[str, str]) -> list[bytes]:
        def fetch(file: SegmentBase) -> bytes:
            if (request := request_for((file.url, file.index_range))) is None or not request[1]:
                raise RefusedError(404, _NOT_TILED)
            return self._fetch(request[0], MAX_INDEX_BYTES, {**headers, "Range": request[1]}, expected=206)

        if are_too_large(files):
            raise RefusedError(404, "the video's indexes are too large")
        with ThreadPoolExecutor(32) as pool:
            return list(pool.map(fetch, files))

    def _fetch(
        self, target: str, limit: int, headers: Mapping[str, str], expected: int = 200, kind: str = "documents"
    ) -> bytes:
        try:
            status, _, body = self._listener.fetch(target, limit, headers, kind)
        except ViewaheadError:
            status = 502
        if status == expected:
            return body
        if status >= 500 or status == 429:
            raise RefusedError(503, "the manifest cannot be had now: ask for the tiles one by one")
        if status in (401, 403):
            raise RefusedError(403, "these credentials do not fetch the manifest")
        raise RefusedError(404, _NOT_TILED)


def _expiry(_key: bytes, parsed: _Parsed, now: float) -> float:
    return now + (_LIVE_PARSED_SECONDS if parsed.video.manifest.live else _PARSED_SECONDS)


def _size_of(video: TiledVideo, manifest: bytes) -> int:
    return 4 * len(manifest) + _ENTRY_BYTES * sum(len(period.tracks) for period in video.periods)


def _digest(target: str, rest: object) -> bytes:
    return hashlib.sha256(repr((target, rest)).encode()).digest()
