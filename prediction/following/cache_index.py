"""What the cache is believed to hold of one video, and what became of each prefetch."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, takewhile

import numpy as np

from prediction.admission.account import Account
from prediction.following.placements import PeriodPlacements
from tiled_dash.geometry.sphere import Floats
from tiled_dash.video import INITIALIZATION, TiledPeriod

TRUSTED_SECONDS = 15.0  # the cache evicts without telling; warming what it still holds costs the origin nothing
WASTED_AFTER_SECONDS = 15.0
_PLANS_THAT_COVER = 4
_SIZE_MEMORY = 0.2  # weight of the newest segment in a track's usual size


@dataclass(slots=True, eq=False)
class Entry:
    """Sets of tracks, as the bits of integers, for one segment."""

    since: float
    held: int = 0
    """Cached, or ordered."""
    asked: int = 0
    awaited: int = 0
    """Prefetched, and awaiting a first viewer."""
    given_up: int = 0
    """Prefetched, and counted as wasted."""
    fetched_by_viewer: int = 0
    waited_for: int = 0
    """By a viewer, while another request was fetching it."""
    awaited_bytes: int = 0
    charges: dict[int, tuple[Sequence[Account], float]] = field(default_factory=dict)
    """By track: who has paid how much for a prefetch that nobody has used yet."""
    lacked_nothing: set[int] = field(default_factory=set)
    """The viewers whose plans have found nothing to add, since something last was missing."""

    @property
    def is_covered(self) -> bool:
        """Whether the audience has brought in all that another viewer's plan would."""
        return len(self.lacked_nothing) >= _PLANS_THAT_COVER


class CacheIndex:
    def __init__(self, trusted_seconds: float = TRUSTED_SECONDS, awaited_seconds: float = WASTED_AFTER_SECONDS) -> None:
        self.trusted_seconds, self._awaited_seconds = trusted_seconds, awaited_seconds
        self.placements = PeriodPlacements()
        self._entries: dict[Hashable, Entry] = {}
        self._awaited: dict[Entry, float] = {}
        self._sizes: dict[str, Sizes] = {}

    def __len__(self) -> int:
        return len(self._entries)

    def entry(self, period: TiledPeriod, segment_index: int, variant: str, now: float) -> Entry:
        key, shift, _ = self.placements.of(period)
        return self.entry_at((key, None if segment_index == INITIALIZATION else segment_index + shift, variant), now)

    def entry_at(self, key: Hashable, now: float) -> Entry:
        if (entry := self._entries.get(key)) is None:
            entry = self._entries[key] = Entry(now)
        elif now - entry.since > self.trusted_seconds:
            entry.since = now
            entry.held = entry.asked = entry.fetched_by_viewer = entry.waited_for = 0
            entry.lacked_nothing.clear()
            self._entries[key] = self._entries.pop(key)
        return entry

    def known(self, key: Hashable) -> Entry | None:
        return self._entries.get(key)

    def await_viewer(self, entry: Entry, now: float) -> None:
        self._awaited.pop(entry, None)
        self._awaited[entry] = now

    def give_up(self, now: float, capacity: int) -> tuple[int, int]:
        """The prefetches that have newly gone unused for too long, and their bytes. Entries beyond `capacity` go."""
        unused = list(takewhile(lambda entry: now - self._awaited[entry] > self._awaited_seconds, self._awaited))
        unused += [self._entries.pop(key) for key in list(islice(self._entries, max(0, len(self) - capacity)))]
        wasted = size = 0
        for entry in unused:
            self._awaited.pop(entry, None)
            wasted, size = wasted + entry.awaited.bit_count(), size + entry.awaited_bytes
            entry.given_up |= entry.awaited
            entry.awaited = entry.awaited_bytes = 0
            entry.charges.clear()
        return wasted, size

    def forget(self, before: float) -> None:
        for key in list(takewhile(lambda key: self._entries[key].since < before, self._entries)):
            del self._entries[key]

    def distrust(self) -> None:
        for entry in self._entries.values():
            entry.held = entry.asked = 0
            entry.lacked_nothing.clear()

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

    def note(self, sizes: Mapping[int, int]) -> None:
        seen = self.seen
        for track, size in sizes.items():
            usual = seen[track]
            seen[track] = usual + _SIZE_MEMORY * (size - usual) if usual else size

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
