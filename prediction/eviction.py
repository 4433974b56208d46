"""Which files a full cache gives up: those that were asked for least often, for the time they have been stored."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

BACKSTOP = 2
"""NGINX's own limit, in cache sizes. It goes on counting the files that were evicted here until its queue drops them,
so at 1 it would keep no more than it does alone. At 3 the origin is spared only a hundredth more."""

_EPOCHS_PER_TURNOVER = 4  # so the 32 that are remembered reach eight turnovers back
_WEIGHT_OF_EPOCHS = 4
_WARMED = 0xFF  # the epochs that a warmed file is credited with, which count for as long as NGINX's backstop keeps it
_AWAITED_SECONDS = 5.0  # nearly every prefetch that is used is used sooner
_BYTES_PER_CELL = 2048  # of cache: some eight cells for each tile that it holds
_FEWEST_CELLS, _MOST_CELLS = 2**16, 2**25


class RequestHistory:
    """In which of the last epochs each file was asked for, cached or not. Files are known by their MD5 names.

    Prefetches ask too: one that is wasted in a popular video would else be evicted, and made again for each viewer.
    Epochs are counted and not requests, or a live segment that a crowd wanted once would stay long after they had gone.
    Each half of a name picks a cell with a bit for each epoch, and only what both cells say is believed.
    """

    def __init__(self, cache_bytes: int) -> None:
        self.cache_bytes = cache_bytes
        self._cells = np.zeros(min(_MOST_CELLS, max(_FEWEST_CELLS, cache_bytes // _BYTES_PER_CELL)), np.uint32)
        self._stored_in_epoch = 0

    def note_requests(self, names: bytes) -> None:
        self._cells[self._cells_of(names)] |= 1

    def note_warmed(self, names: bytes) -> None:
        """The operator expects an audience for these, so they count as if they had had one lately."""
        self._cells[self._cells_of(names)] |= _WARMED

    def note_stored(self, size: int) -> None:
        """Epochs pass as the cache turns over, however long that takes."""
        self._stored_in_epoch += size
        if self._stored_in_epoch > self.cache_bytes / _EPOCHS_PER_TURNOVER:
            self._stored_in_epoch = 0
            self._cells <<= 1

    def least_wanted_first(self, names: bytes, ages: ArrayLike) -> list[int]:
        """Orders files by the seconds for which they have been stored, divided by a power of their epochs."""
        asked_in = np.bitwise_and.reduce(self._cells[self._cells_of(names)], axis=1)
        weight = (1.0 + np.bitwise_count(asked_in)) ** _WEIGHT_OF_EPOCHS
        seconds = np.asarray(ages) - _AWAITED_SECONDS
        staleness = np.where(seconds > 0, seconds / weight, seconds)
        order: list[int] = np.argsort(-staleness).tolist()
        return order

    def _cells_of(self, names: bytes) -> NDArray[np.uint64]:
        return np.frombuffer(names, np.uint64).reshape(-1, 2) % np.uint64(len(self._cells))
