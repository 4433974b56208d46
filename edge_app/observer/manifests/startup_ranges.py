"""Proposing the ranges that a player reads from each SegmentBase file before it can start."""

import math
import struct
import time
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice

from cachetools import TTLCache

from edge_app.nginx.nginx_config import LEADING_BYTES
from edge_app.nginx.private_listener import PrivateListener
from edge_app.node import Node, request_for
from edge_app.observer.background import Background, MainThread
from edge_app.observer.loose_objects import REMEMBERED_SECONDS, LooseObjects
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.sender import Order
from host_system.errors import ViewaheadError
from prediction.admission.account import Account
from prediction.admission.gate import Gate
from tiled_dash.mpd.index import MAX_INDEX_BYTES
from tiled_dash.presentation.model import Representation
from tiled_dash.presentation.segments import SegmentBase

_MOST_FILES = 512
_MOST_BOXES = 8  # packagers write three or four up to the index
_TILE_BYTES = 33_000  # a range has about an even chance, so its value is how much smaller than a tile it is
_BOX_HEADER = struct.Struct(">I4s")
_UNLIMITED = (Account(math.inf),)  # no client chooses these, and the files are few


class StartupRanges:
    """A file's leading bytes go first. They show where its boxes end, and so which other ranges players ask for."""

    def __init__(self, node: Node, main: MainThread, gate: Gate) -> None:
        self.objects = LooseObjects(node.settings, gate)
        self._listener = PrivateListener(node)
        self._reading = Background(main, "startup-ranges", 4, 4 * _MOST_FILES)
        self._opened: TTLCache[str, bool] = TTLCache(math.inf, 2 * REMEMBERED_SECONDS)
        """Paths are forgotten, since entries expire, or are evicted or purged, while their video stays known."""
        self._leading: TTLCache[Order, Representation] = TTLCache(math.inf, REMEMBERED_SECONDS)

    def on_opened(self, version: ManifestVersion) -> None:
        """Proposes each file's leading bytes, unless the video is live: they tell a length, and its files may grow."""
        if not version.live and (version.indexes or version.lacks_indexes) and version.path not in self._opened:
            self._opened[version.path] = True
            self._reading.run(partial(_files_of, version), self._propose_leading_bytes)

    def _propose_leading_bytes(self, tracks: Iterable[Representation]) -> None:
        for track in tracks:
            if order := self._propose(track, (0, LEADING_BYTES - 1)):
                self._leading[order] = track

    def on_stored(self, order: Order) -> None:
        if track := self._leading.pop(order, None):
            self._reading.run(partial(self._other_ranges, order, track), partial(self._propose_ranges, track))

    def _other_ranges(self, leading: Order, track: Representation) -> list[tuple[int, int]]:
        """Those that NGINX cannot cut from the leading bytes, which this reads from the cache."""
        try:
            reply = self._listener.fetch(leading[0], LEADING_BYTES, {"Range": leading[1]}, "warm")
        except ViewaheadError:
            return []
        covered = LEADING_BYTES if reply.header("X-Viewahead-Sliced") else 0
        ranges = dict.fromkeys(_startup_ranges(track, reply.body))
        return [(first, last) for first, last in ranges if last >= covered and last - first < MAX_INDEX_BYTES]

    def _propose_ranges(self, track: Representation, ranges: Iterable[tuple[int, int]]) -> None:
        for each in ranges:
            self._propose(track, each)

    def _propose(self, track: Representation, byte_range: tuple[int, int]) -> Order | None:
        assert isinstance(track.segments, SegmentBase)
        if order := request_for((track.segments.url, byte_range)):
            size = byte_range[1] - byte_range[0] + 1
            self.objects.propose(order, size, _TILE_BYTES / size, _UNLIMITED, time.time())
        return order

    def distrust(self) -> None:
        self.objects.ledger.cache.distrust()
        self._opened.clear()

    def tidy(self, now: float) -> None:
        self.objects.tidy(now)
        self._leading.expire()


def _files_of(version: ManifestVersion) -> list[Representation]:
    tracks = version.stated.periods[0].representations[:_MOST_FILES] if version.stated else ()
    return [track for track in tracks if isinstance(track.segments, SegmentBase)]


def _startup_ranges(track: Representation, leading: bytes) -> Iterator[tuple[int, int]]:
    """Most players ask for the ranges that the manifest names, apart or joined. GPAC finds them box by box."""
    file = track.segments
    assert isinstance(file, SegmentBase)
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
