"""What the cache is believed to hold of one video, and what became of each prefetch."""

from dataclasses import dataclass
from itertools import islice, takewhile

import numpy as np

from prediction.following.placements import PeriodPlacements
from prediction.views.bit_set import EMPTY, BitSet
from tiled_dash.geometry.sphere import Floats
from tiled_dash.video import INITIALIZATION, TiledPeriod, Track

TRUSTED_SECONDS = 60.0  # the cache evicts without telling; warming what it still holds costs the origin nothing
WASTED_AFTER_SECONDS = 15.0
_SIZE_MEMORY = 0.2  # weight of the newest segment in a track's usual size


@dataclass(slots=True)
class Entry:
    """Sets of tracks, for one segment."""

    since: float
    held: BitSet = EMPTY
    """Cached, or ordered."""
    asked: BitSet = EMPTY
    awaited: BitSet = EMPTY
    """Prefetched, and awaiting a first viewer."""
    given_up: BitSet = EMPTY
    """Prefetched, and counted as wasted."""
    fetched_by_viewer: BitSet = EMPTY
    waited_for: BitSet = EMPTY
    """By a viewer, while another request was fetching it."""
    awaited_bytes: int = 0

    def note_asked(self, track: int) -> None:
        if track not in self.asked:
            self.held, self.asked = self.held.including(track), self.asked.including(track)
        if track in self.awaited:
            self.awaited = self.awaited.excluding(track)
        if track in self.given_up:
            self.given_up = self.given_up.excluding(track)


class CacheIndex:
    def __init__(self, trusted_seconds: float = TRUSTED_SECONDS) -> None:
        self.trusted_seconds = trusted_seconds
        self.placements = PeriodPlacements()
        self._entries: dict[tuple[str, int, str], Entry] = {}
        self._awaited: dict[tuple[str, int, str], float] = {}
        self._sizes: dict[str, Sizes] = {}

    def __len__(self) -> int:
        return len(self._entries)

    def _key(self, period: TiledPeriod, segment_index: int, variant: str) -> tuple[str, int, str]:
        key, shift, _ = self.placements.of(period)
        return (
            (f"{key} initialization", 0, variant)
            if segment_index == INITIALIZATION
            else (key, segment_index + shift, variant)
        )

    def entry(self, period: TiledPeriod, segment_index: int, variant: str, now: float) -> Entry:
        key = self._key(period, segment_index, variant)
        if (entry := self._entries.get(key)) is None:
            entry = self._entries[key] = Entry(now)
        elif now - entry.since > self.trusted_seconds:
            entry.since = now
            entry.held = entry.asked = entry.fetched_by_viewer = entry.waited_for = EMPTY
            self._entries[key] = self._entries.pop(key)
        return entry

    def await_viewer(self, period: TiledPeriod, segment_index: int, variant: str, now: float) -> None:
        key = self._key(period, segment_index, variant)
        self._awaited.pop(key, None)
        self._awaited[key] = now

    def give_up(self, now: float, capacity: int) -> tuple[int, int]:
        """The prefetches that have newly gone unused for too long, and their bytes. Entries beyond `capacity` go."""
        wasted = size = 0
        for key in list(takewhile(lambda key: now - self._awaited[key] > WASTED_AFTER_SECONDS, self._awaited)):
            del self._awaited[key]
            if entry := self._entries.get(key):
                wasted = wasted + len(entry.awaited)
                size = size + entry.awaited_bytes
                entry.given_up = entry.given_up.union(entry.awaited)
                entry.awaited = EMPTY
                entry.awaited_bytes = 0
        for key in list(islice(self._entries, max(0, len(self) - capacity))):
            entry = self._entries.pop(key)
            wasted, size = wasted + len(entry.awaited), size + entry.awaited_bytes
        return wasted, size

    def distrust(self) -> None:
        for entry in self._entries.values():
            entry.held = entry.asked = EMPTY

    def sizes(self, period: TiledPeriod) -> "Sizes":
        sizes = self._sizes.get(key := self.placements.of(period).key)
        if sizes is None or len(sizes.seen) != len(period.tracks):
            if len(self._sizes) >= 256:
                del self._sizes[next(iter(self._sizes))]
            sizes = self._sizes[key] = Sizes(period)
        return sizes


class Sizes:
    """Bytes in a segment of each track. Manifests misstate them, so what is served corrects what they say."""

    def __init__(self, period: TiledPeriod) -> None:
        durations = [track.segments.timeline.usual_duration for track in period.tracks]
        self._stated = np.array([max(1, track.representation.bandwidth) / 8 for track in period.tracks]) * durations
        self.seen = [0.0] * len(period.tracks)

    def note(self, track: Track, size: int) -> None:
        usual = self.seen[track.index]
        self.seen[track.index] = usual + _SIZE_MEMORY * (size - usual) if usual else size

    def bytes_per_second(self, period: TiledPeriod) -> float:
        """What a viewer takes who has each AdaptationSet at its mean quality."""
        rates: dict[int, list[float]] = {}
        for track, size in zip(period.tracks, self.estimate().tolist(), strict=True):
            duration = track.segments.timeline.usual_duration
            rates.setdefault(track.representation.adaptation_set, []).append(size / duration)
        return sum(sum(each) / len(each) for each in rates.values())

    def estimate(self) -> Floats:
        seen = np.array(self.seen)
        known = seen > 0
        if known.all():
            return seen
        correction = seen.sum() / self._stated[known].sum() if known.any() else 1.0
        return np.where(known, seen, self._stated * correction)
