"""Each requester's own view of a video: the manifest that their credentials fetch, never one that another's did."""

import hashlib
import threading
import time
import zlib
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Generic, NamedTuple, TypeVar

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

T = TypeVar("T")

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


class _Expiring(Generic[T]):
    """The oldest entries make room."""

    def __init__(self, capacity: int) -> None:
        self._room, self._lock = capacity, threading.Lock()
        self._entries: OrderedDict[bytes, tuple[T, float, int]] = OrderedDict()

    def get(self, key: bytes) -> T | None:
        entry = self._entries.get(key)
        return entry[0] if entry and time.monotonic() < entry[1] else None

    def put(self, key: bytes, value: T, seconds: float, size: int = 1) -> None:
        now = time.monotonic()
        with self._lock:
            if replaced := self._entries.pop(key, None):
                self._room += replaced[2]
            self._room -= size
            while self._entries and (self._room < 0 or next(iter(self._entries.values()))[1] < now):
                self._room += self._entries.popitem(last=False)[1][2]
            self._entries[key] = value, now + seconds, size


class RequesterVideos:
    def __init__(self, node: Node) -> None:
        self._node, self._listener = node, PrivateListener(node)
        self._copies = _Expiring[_Copy](_COPIES_BYTES)
        self._parsed = _Expiring[TiledVideo](_PARSED_BYTES)
        self._latest_live = _Expiring[TiledVideo](_COPIES_BYTES)
        """By target. It only saves work: what a requester gets is always that of their own manifest."""
        self._parsing = threading.Lock()  # one at a time, for memory's sake

    def keep(self, target: str, headers: Mapping[str, str], manifest: bytes) -> _Copy:
        """The origin has just given this manifest for these headers."""
        copy = _Copy(zlib.compress(manifest, 1), _digest(target, hashlib.sha256(manifest).digest()), time.monotonic())
        self._copies.put(_digest(target, headers), copy, _KEPT_SECONDS, len(copy.packed) + _ENTRY_BYTES)
        return copy

    def video(self, targets: Sequence[str], headers: Mapping[str, str]) -> TiledVideo:
        """From the first of these targets that the requester may fetch. Raises RefusedError."""
        *earlier, last = sorted(targets, key=lambda target: self._copies.get(_digest(target, headers)) is None)
        for target in earlier:
            with suppress(RefusedError):
                return self._admitted_video(target, headers)
        return self._admitted_video(last, headers)

    def _admitted_video(self, target: str, headers: Mapping[str, str]) -> TiledVideo:
        if self._node.settings.checks_viewers:
            self._fetch(target, 2**16, headers, expected=_ADMITTED, kind="access")
        if copy := self._copies.get(_digest(target, headers)):
            video = self._video_of(copy, target, headers)
            if not video.manifest.live or time.monotonic() - copy.fetched < _LIVE_KEPT_SECONDS:
                return video
        manifest = self._fetch(target, MAX_MANIFEST_BYTES if MANIFEST.has_name(target) else _UNSUFFIXED_BYTES, headers)
        return self._video_of(self.keep(target, headers, point_at_edge(manifest, self._node.origin)), target, headers)

    def _video_of(self, copy: _Copy, target: str, headers: Mapping[str, str]) -> TiledVideo:
        if not (video := self._parsed.get(copy.key)):
            video = self._read(target, manifest := zlib.decompress(copy.packed), headers)
            size = _size_of(video, manifest)
            self._parsed.put(copy.key, video, _LIVE_PARSED_SECONDS if video.manifest.live else _PARSED_SECONDS, size)
        return video

    def _read(self, target: str, manifest: bytes, headers: Mapping[str, str]) -> TiledVideo:
        try:
            with self._parsing:
                video = read_video(manifest, EDGE + target, earlier=self._latest_live.get(target.encode()))
            if video.manifest.live:
                self._latest_live.put(target.encode(), video, _LIVE_PARSED_SECONDS, _size_of(video, manifest))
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


def _size_of(video: TiledVideo, manifest: bytes) -> int:
    return 4 * len(manifest) + _ENTRY_BYTES * sum(len(period.tracks) for period in video.periods)


def _digest(target: str, rest: object) -> bytes:
    return hashlib.sha256(repr((target, rest)).encode()).digest()
