"""The simulator's cache: NGINX's queue of least recently used entries, with or without the edge's eviction."""

import math
import random
from collections import OrderedDict, defaultdict
from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

from prediction.eviction import BACKSTOP, RequestHistory

_SWING = 0.02  # of the size, either way


class _File(NamedTuple):
    size: int
    stored: float


class FillingCache:
    def __init__(self, size: float = math.inf, *, keeps_history: bool = False) -> None:
        self._size, self._history = size, RequestHistory(int(size)) if keeps_history else None
        self._queue_limit = size * BACKSTOP if keeps_history else size
        self._queue, self._queued_bytes = OrderedDict[Hashable, int](), 0
        self._files, self._stored_bytes = dict[Hashable, _File](), 0
        self._names = defaultdict[Hashable, bytes](partial(random.Random(0).randbytes, 16))

    def look_up(self, key: Hashable) -> bool:
        if key in self._queue:
            self._queue.move_to_end(key)
        if self._history:
            self._history.note_requests(self._names[key])
        return key in self._files

    def store(self, key: Hashable, size: int, now: float) -> None:
        self._delete(key)
        self._queued_bytes += size - self._queue.pop(key, 0)
        self._stored_bytes += size
        self._queue[key], self._files[key] = size, _File(size, now)
        while self._queued_bytes > self._queue_limit:
            oldest, queued = self._queue.popitem(last=False)
            self._queued_bytes -= queued
            self._delete(oldest)
        if self._history:
            self._history.note_stored(size)
            if self._stored_bytes > self._size * (1 + _SWING):
                self._evict(self._history, now)

    def _evict(self, history: RequestHistory, now: float) -> None:
        keys = list(self._files)
        names = b"".join([self._names[key] for key in keys])
        ages = [now - file.stored for file in self._files.values()]
        for position in history.least_wanted_first(names, ages):
            self._delete(keys[position])
            if self._stored_bytes <= self._size * (1 - _SWING):
                return

    def _delete(self, key: Hashable) -> None:
        size, _ = self._files.pop(key, (0, 0.0))
        self._stored_bytes -= size
