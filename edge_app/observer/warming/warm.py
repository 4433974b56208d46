"""One video's warm: a source that proposes its files to the gate, some hundreds at a time, for spare room only."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from edge_app.nginx.request_log import Request
from edge_app.node import EDGE, request_for
from edge_app.observer.backoff import is_origins_trouble, why_not_stored
from edge_app.observer.loose_objects import Payer
from edge_app.observer.sender import Order
from edge_app.observer.warming.contents import Contents, Part
from prediction.admission.candidate import Candidate
from prediction.admission.gate import Gate
from prediction.admission.ledger import Ledger
from prediction.following.cache_index import Entry
from tiled_dash.credentials import masked
from tiled_dash.video import Track

_MOST_PROPOSED = 512
_PATIENCE_SECONDS = 2.0  # longer than between two calls of `propose_again`
_LOST_SECONDS = 60.0
_TRIES = 3
_FEWEST_TO_GIVE_UP = 16  # failures in a row; or two for each track, so that one missing quality does not end it
_USABLE_SHARE = 0.9  # of the cache: eviction starts before it is full
_TOO_MANY_REQUESTS = 429
_ELSEWHERE = "elsewhere: it is on another server than the origin, or is a range without an end"


@dataclass(eq=False)
class _Missing:
    part: Part
    entry: Entry
    proposed: float = 0.0
    failures: int = 0


class Warm:
    def __init__(self, gate: Gate, cache_size: int) -> None:
        self._gate, self._room = gate, _USABLE_SHARE * cache_size
        self.ledger = Ledger()
        """Its own, so that nothing here is counted as a viewer's prefetch."""
        self.is_running = True
        self._error: str | None = None
        self._contents: Contents | None = None
        self._parts: Iterator[Part] = iter(())
        self._missing: dict[Order, _Missing] = {}
        self._sizes: dict[Track | None, int] = {}
        """Of each track's last file, since manifests misstate them."""
        self._cached = self._bytes = self._fetched_bytes = self._failed_in_a_row = 0
        self._failures, self._examples = Counter[str](), dict[str, str]()

    def begin(self, contents: Contents, now: float) -> None:
        if (size := contents.bytes_on_disk(contents.stated_bytes)) > self._room:
            self.end(self._too_large(f"by its manifest it takes {size / 2**20:,.0f} MiB"))
        elif self.is_running:
            self._contents, self._parts = contents, iter(contents)
            self._propose_more(now)

    def _too_large(self, finding: str) -> str:
        room = f"{self._room / 2**20:,.0f} MiB"
        return f"{finding}, and the cache holds {room}: warm fewer --seconds, or raise --cache-size"

    def end(self, error: str | None) -> None:
        if self.is_running:
            self.is_running, self._error = False, error
            for missing in self._missing.values():
                missing.entry.held = 1  # so the gate passes over what is still waiting
            self._parts, self._missing, self._sizes = iter(()), {}, {}

    def _propose_more(self, now: float) -> None:
        while len(self._missing) < _MOST_PROPOSED and (part := next(self._parts, None)):
            if (order := request_for(part.address)) is None:
                self._give_up(part.address.url.removeprefix(EDGE), _ELSEWHERE)
            elif order in self._missing:  # the manifest lists it twice
                self._cached += 1
            else:
                self._missing[order] = _Missing(part, Entry(now))
                self._propose(order, now)
        if not self._missing:
            failed = self._failures.total()
            self.end(f"{failed:,} of its files could not be cached" if failed else None)

    def propose_again(self, now: float) -> None:
        """The gate drops what has waited long or is paused, as it does for any source."""
        for order, missing in self._missing.items():
            if now - missing.proposed > _LOST_SECONDS:
                missing.entry.held = 0
            if not missing.entry.held:
                self._propose(order, now)

    def _propose(self, order: Order, now: float) -> None:
        missing = self._missing[order]
        missing.proposed, part = now, missing.part
        size = self._sizes.get(part.track, part.stated_size)
        nobody = Payer(accounts=(), scopes=((self, order), self))
        candidate = Candidate(nobody, self.ledger, missing.entry, 0, size, 0.0, _PATIENCE_SECONDS, order, is_spare=True)
        self._gate.propose([candidate], now)

    def on_prefetch(self, order: Order, ended: Request, now: float, *, is_stored: bool) -> None:
        if (missing := self._missing.get(order)) is None:
            return
        if is_stored:
            self._note_stored(missing.part, ended)
        elif ended.status == _TOO_MANY_REQUESTS:
            return  # the gate waits as long as the origin asks
        else:
            missing.failures += 1
            if missing.failures < _TRIES and (is_origins_trouble(ended) or ended.note == "gateway"):
                return
            self._give_up(order[0], why_not_stored(ended)[0].removeprefix("backing off: "))
        self._missing.pop(order, None)
        self._propose_more(now)

    def _note_stored(self, part: Part, ended: Request) -> None:
        assert self._contents
        self._sizes[part.track] = size = max(1, ended.length, ended.fetched)
        self._cached, self._bytes, self._failed_in_a_row = self._cached + 1, self._bytes + size, 0
        self._fetched_bytes += ended.fetched
        if self._contents.bytes_on_disk(self._bytes) > self._room:
            self.end(self._too_large("it is larger than its manifest says"))

    def _give_up(self, target: str, reason: str) -> None:
        assert self._contents
        self._failures[reason] += 1
        self._examples.setdefault(reason, masked(target))
        self._failed_in_a_row += reason != _ELSEWHERE
        if self._failed_in_a_row >= max(_FEWEST_TO_GIVE_UP, 2 * self._contents.tracks):
            self.end(f"it gave up after {self._failed_in_a_row} failures in a row")

    def progress(self) -> dict[str, Any]:
        """It holds no token. `files` is 0 until the manifest has been read."""
        return {
            "running": self.is_running,
            "error": self._error,
            "files": self._contents.files if self._contents else 0,
            "cached": self._cached,
            "bytes": self._bytes,
            "fetched_bytes": self._fetched_bytes,
            "failed": self._failures.total(),
            "failures": [
                {"reason": reason, "files": count, "example": self._examples[reason]}
                for reason, count in self._failures.most_common()
            ],
        }
