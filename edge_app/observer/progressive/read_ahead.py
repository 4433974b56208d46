"""Proposing the slices that lie ahead of a player who reads a file by successive ranges, and keeping their books.

Slices within a range that has been asked for are no guess, and NGINX fetches those by itself: see nginx/njs/slices.js.
"""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from cachetools import TTLCache

from edge_app.file_kinds import SEGMENT
from edge_app.nginx.nginx_config import SLICE_BYTES
from edge_app.nginx.request_log import LineKind, Request
from edge_app.node import Node
from edge_app.observer.background import MainThread
from edge_app.observer.backoff import Backoffs, why_unstored
from edge_app.observer.loose_objects import Payer
from edge_app.observer.manifests.tracker import ManifestTracker
from edge_app.observer.manifests.video import Video
from edge_app.observer.progressive.readers import Place, Reader
from edge_app.observer.progressive.stored_files import StoredFile, StoredFiles, first_byte, slice_number, slice_range
from prediction.admission.candidate import Candidate
from prediction.admission.gate import Gate
from prediction.admission.ledger import Ledger
from prediction.following.cache_index import Entry
from prediction.following.range_cursor import AHEAD_SECONDS, RangeRead
from prediction.planning.planner import value_of

_FURTHEST_CHANCE = 0.8  # that the last slice ahead is read. Nearer ones are surer, and so go first
_RANGES_WAITED, _LOG_SECONDS = 3, 0.1  # times as long as the last range took, and the time for a line to be read
_WATCHING_SECONDS = 10.0
_STORABLE = ("-", "large", "gateway")
_OWN_AGENT = " Viewahead"
_UNSLICED = "unsliced: this NGINX has no slice module, without which a progressive file is not read ahead"


class _SliceOrder(NamedTuple):
    target: str
    byte_range: str


class _Reading(NamedTuple):
    ledger: Ledger
    file: StoredFile
    reader: Reader
    place: Place
    target: str
    """With the reader's own query."""


class ReadAhead:
    def __init__(
        self,
        node: Node,
        main: MainThread,
        gate: Gate,
        backoffs: Backoffs,
        manifests: ManifestTracker,
        on_active: Callable[[Video], None],
    ) -> None:
        self._settings, self._gate, self._manifests, self._on_active = node.settings, gate, manifests, on_active
        self._backoffs, self._files = backoffs, StoredFiles(node, main)
        self._readers: dict[str, Reader] = {}
        self._put_off: dict[Place, tuple[float, _Reading]] = {}
        self._watching: TTLCache[tuple[Video, str], bool] = TTLCache(node.settings.max_viewers, _WATCHING_SECONDS)

    def on_fetched(self, fetch: Request, now: float) -> None:
        """For each request to the origin. These are the only sign of a viewer whose one long range is under way."""
        if fetch.length > 0 and self._manifests.catalogue.lists_ranges_of(fetch.target.partition("?")[0]):
            self._files.on_listed(fetch)
            return
        if (file := self._files.on_fetched(fetch, now)) is None or fetch.client.endswith(_OWN_AGENT):
            return
        number = slice_number(fetch.byte_range)
        if video := self._video_of(fetch, now, is_played=number is not None):
            ledger = _ledger_of(video)
            ledger.counters.origin_bytes += fetch.fetched
            if number is not None and fetch.fetched == file.size_of(number):
                _entry(ledger, file, number, now).held |= 1

    def on_served(self, request: Request, now: float) -> None:
        """For a request that no manifest names."""
        if (
            request.kind != LineKind.SERVED
            or request.status != 206
            or (first := first_byte(request.byte_range)) is None
        ):
            return
        file = self._files.get(request.target)
        if not (file or (request.closed_range and SEGMENT.has_name(request.target))):
            return
        if (reader := self._reader(request.client)) is None:
            return
        read = RangeRead(first, request.sent, request.whole, request.seconds, request.ended)
        place = reader.take(request.target, read)
        if (video := self._video_of(request, now, is_played=place.cursor.is_playing)) is None:
            return
        video.metrics.note(request, (request.seconds,), request.sent)
        self._count(_ledger_of(video), file, reader, place, request, now)
        if request.note not in _STORABLE:
            self._backoffs.explain(_ledger_of(video), *why_unstored(request.note), now)
        elif file and not file.can_be_sliced:
            self._backoffs.explain(_ledger_of(video), _UNSLICED, 0.0, now)
        elif file and place.cursor.is_playing and not file.is_changing(now) and self._settings.predictor != "none":
            self._read_ahead(_Reading(_ledger_of(video), file, reader, place, request.target), now)

    def _reader(self, client: str) -> Reader | None:
        if client not in self._readers and len(self._readers) < self._settings.max_viewers:
            self._readers[client] = Reader()
        return self._readers.get(client)

    def _video_of(self, request: Request, now: float, *, is_played: bool) -> Video | None:
        """A file becomes a video once it is played, unless a manifest lists its ranges or may be about to."""
        manifests, path = self._manifests, request.target.partition("?")[0]
        video = manifests.catalogue.progressive_at(path)
        if not (video or (is_played and not manifests.busy)) or manifests.catalogue.lists_ranges_of(path):
            return None
        video = video or manifests.add_progressive(path)
        video.heard = now
        self._watching[video, request.client] = True
        self._on_active(video)
        return video

    def _count(
        self, ledger: Ledger, file: StoredFile | None, reader: Reader, place: Place, request: Request, now: float
    ) -> None:
        """A slice is used once the reader has come to its end."""
        counters, cursor = ledger.counters, place.cursor
        entry = file and ledger.cache.known((file.target, cursor.last.first // SLICE_BYTES))
        counters.quality_requests += 1
        counters.quality_hits += request.hit
        counters.plain_hits += request.hit and not (entry and entry.awaited | entry.given_up)
        if file is None:
            counters.asked_bytes += request.sent
            return
        for number in file.slices[place.counted // SLICE_BYTES :]:
            if (end := number * SLICE_BYTES + file.size_of(number)) > cursor.position:
                break
            size, place.counted = end - place.counted, end
            reader.account.add(self._settings.overfetch * size)
            if (entry := ledger.cache.known((file.target, number))) and entry.held:
                self._gate.on_replies(ledger, entry, {0: size}, hit=request.hit, fetched=0)
            else:  # it may have come from a range's own entry
                counters.asked_bytes += size
                self._gate.budget.earn(size)

    def _read_ahead(self, reading: _Reading, now: float) -> None:
        """Until NGINX has the first slice, the next range may be on its way unsliced. It is given time to show."""
        cursor = reading.place.cursor
        self._put_off.pop(reading.place, None)
        if cursor.position >= reading.file.length:
            return
        if reading.file.has_first_slice:
            self._propose_ahead(reading, now)
        else:
            self._propose(reading, range(0), now)
            self._put_off[reading.place] = now + _RANGES_WAITED * cursor.last.seconds + _LOG_SECONDS, reading

    def step(self, now: float) -> None:
        for place in [each for each, (due, _) in self._put_off.items() if now >= due]:
            if (reading := self._put_off.pop(place)[1]).file.has_first_slice:
                self._propose_ahead(reading, now)

    def _propose_ahead(self, reading: _Reading, now: float) -> None:
        place, position = reading.place, reading.place.cursor.position
        wanted = reading.file.slices[position // SLICE_BYTES : -(-(position + place.cursor.ahead) // SLICE_BYTES)]
        if wanted != place.proposed:
            place.proposed = wanted
            self._propose(reading, wanted, now)

    def _propose(self, reading: _Reading, wanted: range, now: float) -> None:
        ledger, file, reader, place, target = reading
        cursor = place.cursor
        reader.raise_advance(self._gate.budget)
        payer, candidates = Payer((reader.account,), (target,)), []
        # The first slice is what tells NGINX to cut this file's ranges from slices.
        for number in dict.fromkeys((0, *wanted)):
            distance = max(0, number * SLICE_BYTES - cursor.position) / max(1, cursor.ahead)
            value = value_of(1 - distance * (1 - _FURTHEST_CHANCE))
            entry, order = _entry(ledger, file, number, now), _SliceOrder(target, slice_range(number))
            size = file.size_of(number)
            candidates.append(Candidate(payer, ledger, entry, 0, size, value, AHEAD_SECONDS, order, is_pressing=True))
        self._gate.propose(candidates, now)

    def on_prefetch(self, candidate: Candidate, now: float, *, is_stored: bool) -> None:
        order = candidate.subject
        is_first_slice = is_stored and isinstance(order, _SliceOrder) and slice_number(order.byte_range) == 0
        if is_first_slice and (file := self._files.get(order.target)):
            self._files.on_first_slice(file, now)

    def viewers(self) -> Counter[str]:
        """How many clients are reading each video, by its identifier."""
        return Counter(video.id for video, _ in self._watching)

    def tidy(self, now: float) -> None:
        self._files.tidy(now)
        self._readers = {client: each for client, each in self._readers.items() if not each.is_gone(now)}
        self._watching.expire()


def _ledger_of(video: Video) -> Ledger:
    assert video.ledger
    return video.ledger


def _entry(ledger: Ledger, file: StoredFile, number: int, now: float) -> Entry:
    return ledger.cache.entry_at((file.target, number), now)
