"""Warming the ranges that a player reads from each SegmentBase file before it can start."""

import struct
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import islice

from edge_app.nginx.nginx_config import LEADING_BYTES
from edge_app.nginx.private_listener import PrivateListener
from edge_app.node import EDGE, request_for
from edge_app.observer.manifests.version import ManifestVersion
from host_system.errors import ViewaheadError
from tiled_dash.mpd import read_manifest
from tiled_dash.mpd.index import MAX_INDEX_BYTES
from tiled_dash.mpd.model import Representation
from tiled_dash.mpd.segments import Address, SegmentBase

_MOST_FILES = 512
_MOST_BOXES = 8  # packagers write three or four up to the index
_MOST_VIDEOS = 4  # being warmed at one time; a further one starts as through a plain cache
_AT_ONCE = 32
_AGAIN_SECONDS = 60.0  # entries expire, or are evicted or purged, while their video stays known
_BOX_HEADER = struct.Struct(">I4s")


class StartupWarmer:
    def __init__(self, listener: PrivateListener) -> None:
        self._listener = listener
        self._vacancies = threading.Semaphore(_MOST_VIDEOS)
        self._warmed: dict[str, float] = {}

    def warm(self, version: ManifestVersion) -> None:
        """Returns at once. A live stream is left out: its files may grow, and the leading bytes tell their length."""
        if version.live or not (version.indexes or version.lacks_indexes):
            return
        now = time.monotonic()
        self._warmed = {path: when for path, when in self._warmed.items() if now - when < _AGAIN_SECONDS}
        if version.path not in self._warmed and self._vacancies.acquire(blocking=False):
            self._warmed[version.path] = now
            threading.Thread(target=self._warm_all, args=(version,), name="startup-ranges", daemon=True).start()

    def _warm_all(self, version: ManifestVersion) -> None:
        try:
            # Read again, since the version's video has lists of segments in place of its SegmentBase elements.
            tracks = read_manifest(version.manifest, EDGE + version.target).periods[0].representations[:_MOST_FILES]
            # A pool takes no more work once the process has begun to end.
            with suppress(RuntimeError), ThreadPoolExecutor(_AT_ONCE) as pool:
                for addresses in pool.map(partial(_warm_leading_bytes, self._listener), tracks):
                    for address in addresses:
                        pool.submit(_warm_range, self._listener, address)
        finally:
            self._vacancies.release()


def _warm_leading_bytes(listener: PrivateListener, track: Representation) -> list[Address]:
    """Gives the ranges that NGINX cannot cut from them, which need entries of their own."""
    file = track.segments
    if not isinstance(file, SegmentBase) or not (request := request_for((file.url, (0, LEADING_BYTES - 1)))):
        return []
    try:
        reply = listener.fetch(request[0], LEADING_BYTES, _headers(request[1]), "warm")
    except ViewaheadError:
        return []
    if reply.status != 206:
        return []
    sliced = any(name.lower() == "x-viewahead-sliced" for name, _ in reply.headers)
    covered = LEADING_BYTES if sliced else 0
    return [
        Address(file.url, (first, last))
        for first, last in dict.fromkeys(_startup_ranges(track, file, reply.body))
        if last >= covered and last - first < MAX_INDEX_BYTES
    ]


def _startup_ranges(track: Representation, file: SegmentBase, leading: bytes) -> Iterator[tuple[int, int]]:
    """Most players ask for the ranges that the manifest names, apart or joined. GPAC finds them box by box."""
    yield from islice(_box_by_box(leading, file.index_range[1]), _MOST_BOXES)
    yield file.index_range
    if (initialization := track.initialization) and initialization.url == file.url and initialization.byte_range:
        yield initialization.byte_range
        yield initialization.byte_range[0], file.index_range[1]


def _box_by_box(leading: bytes, index_end: int) -> Iterator[tuple[int, int]]:
    """The first box's header, then each box's content together with the next one's header."""
    start = 0
    yield 0, _BOX_HEADER.size - 1
    while start <= min(index_end, len(leading) - _BOX_HEADER.size):
        size, _ = _BOX_HEADER.unpack_from(leading, start)
        if size < _BOX_HEADER.size:
            return
        yield start + _BOX_HEADER.size, start + size + _BOX_HEADER.size - 1
        start += size


def _warm_range(listener: PrivateListener, address: Address) -> None:
    if request := request_for(address):
        with suppress(ViewaheadError):
            listener.fetch(request[0], MAX_INDEX_BYTES, _headers(request[1]), "warm")


def _headers(byte_range: str) -> dict[str, str]:
    return {"Range": byte_range, "User-Agent": "Viewahead"}
