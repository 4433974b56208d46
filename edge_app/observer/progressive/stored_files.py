"""What the cache has of each file that is fetched in ranges, and keeping each of its bytes in one entry.

NGINX reads a file in slices once the cache has its first slice. Any range that came before is an entry of its own, and
a download without a range stores the file whole. Whichever of those has become a second copy is deleted.
"""

import math
import re
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial

from cachetools import LRUCache

from edge_app.nginx import cache_files
from edge_app.nginx.nginx_config import SLICE_BYTES, segment_key
from edge_app.nginx.request_log import UNSLICED, Request
from edge_app.node import Node
from edge_app.observer.background import Background, MainThread
from edge_app.observer.loose_objects import keyed

_MOST_FILES = 8192
_MOST_OWN_RANGES = 64
_SETTLING_SECONDS = 0.5  # the gateway logs a fetch just before the cache has stored it
_CHANGING_SECONDS = 60.0


def slice_range(number: int) -> str:
    return f"bytes={number * SLICE_BYTES}-{(number + 1) * SLICE_BYTES - 1}"


def first_byte(range_header: str) -> int | None:
    """None unless it is a single range that is counted from the file's start."""
    found = re.fullmatch(r"bytes=([0-9]{1,15})-[0-9]*", range_header)
    return int(found[1]) if found else None


def slice_number(range_header: str) -> int | None:
    """None unless the range is exactly a slice."""
    number = (first_byte(range_header) or 0) // SLICE_BYTES
    return number if range_header == slice_range(number) else None


@dataclass(eq=False)
class StoredFile:
    target: str
    """As in its cache keys."""
    length: int
    can_be_sliced: bool
    has_first_slice: bool = False
    own_ranges: deque[str] = field(default_factory=partial(deque, maxlen=_MOST_OWN_RANGES))
    was_downloaded: bool = False
    changed_at: float = -math.inf

    @property
    def slices(self) -> range:
        return range(-(-self.length // SLICE_BYTES))

    def size_of(self, number: int) -> int:
        return min(SLICE_BYTES, self.length - number * SLICE_BYTES)

    def is_changing(self, now: float) -> bool:
        """Slices of a file that grows would disagree on its length and its ETag."""
        return now - self.changed_at < _CHANGING_SECONDS


class StoredFiles:
    """The files of which the origin has lately sent a range. One that is stored whole is not among them."""

    def __init__(self, node: Node, main: MainThread) -> None:
        self._node = node
        self._files = LRUCache[str, StoredFile](_MOST_FILES)
        self._doubled: dict[StoredFile, float] = {}
        self._deleting = Background(main, "second-copies", 1, _MOST_FILES)

    def get(self, target: str) -> StoredFile | None:
        return self._files.get(keyed(target, self._node.settings))

    def on_fetched(self, fetch: Request, now: float) -> StoredFile | None:
        """Gives the file, if the origin has sent a range of one."""
        if fetch.status == 206 and fetch.length > 0:
            file = self._with_length(fetch, now)
            if (number := slice_number(fetch.byte_range)) is None and fetch.closed_range:
                file.own_ranges.append(fetch.closed_range)
            if number == 0 or file.has_first_slice:
                self.on_first_slice(file, now)
            return file
        if self._files and (known := self.get(fetch.target)) and (fetch.status, fetch.fetched) == (200, known.length):
            known.was_downloaded = True
            self._doubled[known] = now
        return None

    def on_listed(self, fetch: Request) -> None:
        """For a fetch from a file whose ranges a manifest lists. Each of those is to have its own entry."""
        file = self._files.pop(target := keyed(fetch.target, self._node.settings), None)
        if slice_number(fetch.byte_range) == 0 or (file and file.has_first_slice):
            self._delete(target, [slice_range(0)])
        if file:
            self._doubled.pop(file, None)

    def on_first_slice(self, file: StoredFile, now: float) -> None:
        file.has_first_slice = file.can_be_sliced
        if file.has_first_slice and file.own_ranges:
            self._doubled[file] = now

    def _with_length(self, fetch: Request, now: float) -> StoredFile:
        target = keyed(fetch.target, self._node.settings)
        file = self._files.setdefault(target, StoredFile(target, fetch.length, fetch.note != UNSLICED))
        if file.length != fetch.length:
            self._delete_slices(file)
            file.length, file.changed_at = fetch.length, now
        return file

    def tidy(self, now: float) -> None:
        for file in [each for each, when in self._doubled.items() if abs(now - when) > _SETTLING_SECONDS]:
            del self._doubled[file]
            is_whole = file.was_downloaded and cache_files.has(
                self._node.cache, segment_key(self._node, file.target, "")
            )
            file.was_downloaded = False
            if is_whole:
                self._files.pop(file.target, None)
                self._delete_slices(file)
            if is_whole or file.has_first_slice:
                self._delete(file.target, list(file.own_ranges))
                file.own_ranges.clear()

    def _delete_slices(self, file: StoredFile) -> None:
        if file.has_first_slice:
            file.has_first_slice = False
            self._delete(file.target, map(slice_range, file.slices[: self._node.settings.cache_size // SLICE_BYTES]))

    def _delete(self, target: str, ranges: Iterable[str]) -> None:
        keys = map(partial(segment_key, self._node, target), ranges)
        self._deleting.run(partial(cache_files.delete, self._node.cache, keys))
