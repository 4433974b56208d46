"""How much the cache holds. All sites share it, so it is measured once for them all."""

import math
import time
from functools import partial
from pathlib import Path

from edge_app.nginx import cache_files
from edge_app.observer.background import Background, MainThread

_GROWING_SECONDS, _STEADY_SECONDS = 5.0, 60.0  # between measurements


class CacheSize:
    def __init__(self, cache: Path, main: MainThread) -> None:
        self._cache, self._measuring = cache, Background(main, "measuring", 1, 1)
        self._bytes, self._measured, self._has_grown = 0, -math.inf, False

    def read(self, has_grown: bool) -> int:
        """Gives the bytes last measured, and has them measured again if that is due."""
        now = time.monotonic()
        self._has_grown |= has_grown
        if now - self._measured > (_GROWING_SECONDS if self._has_grown else _STEADY_SECONDS):
            self._measuring.run(partial(cache_files.measure, self._cache), self._note)
            self._measured, self._has_grown = now, False
        return self._bytes

    def _note(self, size: int) -> None:
        self._bytes = size
