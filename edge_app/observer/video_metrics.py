"""One video's counts and timings since the observer started."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import fields
from operator import attrgetter

from edge_app.monitoring.metrics import note_time
from edge_app.nginx.request_log import Request
from edge_app.observer.traffic import count_replies
from prediction.admission.ledger import Ledger
from prediction.following.burst import Burst
from prediction.following.counters import PrefetchCounters, VideoCounters
from prediction.following.segment_requests import SegmentRequests
from prediction.following.session import ViewerSession

_COUNTED = {"counters": VideoCounters, "prefetching": PrefetchCounters}
_NAMES = [each.name for group in _COUNTED.values() for each in fields(group)]
_read_counters = attrgetter(*(f"{name}.{each.name}" for name, group in _COUNTED.items() for each in fields(group)))
_SEGMENT_OVER_SECONDS = 2.5  # some players ask for one segment's tiles two seconds apart


class VideoMetrics:
    """`note` and `note_segment` run for each burst of requests, so they only put it by."""

    def __init__(self) -> None:
        self._totals: defaultdict[str, float] = defaultdict(int)
        self._seconds: defaultdict[tuple[str, int, str], list[float]] = defaultdict(list)
        self._sizes = Counter[tuple[str, int, str]]()
        """Both by the replies' kind of line, status and cache status."""
        self._segment_ends: dict[SegmentRequests, float] = {}
        self._untiled_seconds: list[float] = []
        self._counted: tuple[int, ...] = (0,) * len(_NAMES)

    def note(self, first: Request, seconds: Sequence[float], size: int) -> None:
        """Replies went as this one did, but for their `seconds`, and had `size` bytes in all."""
        outcome = first.kind, first.status, first.cache
        self._seconds[outcome] += seconds
        self._sizes[outcome] += size

    def note_segment(self, session: ViewerSession, burst: Burst) -> None:
        if not burst.period.ladders:
            timed = zip(burst.tracks, burst.seconds, strict=True)
            self._untiled_seconds += [took for track, took in timed if track.representation.content_type == "video"]
        elif burst.mask & burst.period.tile_tracks:
            segment = session.segment_of(burst.tracks[-1], burst.segment_index)
            if segment and not segment.postloaded:
                self._segment_ends[segment] = burst.began[-1] + burst.seconds[-1]

    def collect(self, ledger: Ledger | None, node_totals: defaultdict[str, float], now: float) -> None:
        """Adds to the node's totals what is new, and can be known only of a known video."""
        times, self._untiled_seconds = self._untiled_seconds, []
        for segment in [each for each, ended in self._segment_ends.items() if now - ended > _SEGMENT_OVER_SECONDS]:
            times.append(max(0.0, self._segment_ends.pop(segment) - segment.began))
        for seconds in times:
            note_time(self._totals, "segment", seconds)
            note_time(node_totals, "segment", seconds)
        if ledger and (counted := _read_counters(ledger)) != self._counted:
            for name, value, before in zip(_NAMES, counted, self._counted, strict=True):
                if value != before:
                    node_totals[name] += value - before
                    self._totals[name] += value - before
            self._counted = counted

    def totals(self) -> dict[str, float]:
        for (kind, status, cache), times in self._seconds.items():
            for seconds, count in Counter(times).items():
                size = self._sizes.pop((kind, status, cache), 0)  # all with the first, since only their sum is kept
                count_replies(self._totals, (kind, seconds, status, cache, False), count, size)
        self._seconds.clear()
        return dict(self._totals)
