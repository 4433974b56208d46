"""One video's counts and timings since the observer started."""

from collections import defaultdict
from dataclasses import fields
from operator import attrgetter

from edge_app.monitoring.metrics import note_time
from edge_app.nginx.request_log import Request
from edge_app.observer.traffic import Outcome, count_replies
from prediction.following.burst import Burst
from prediction.following.counters import PrefetchCounters, VideoCounters
from prediction.following.segment_requests import SegmentRequests
from prediction.following.session import ViewerSession
from prediction.following.video_state import VideoState

_COUNTED = {"counters": VideoCounters, "prefetching": PrefetchCounters}
_NAMES = [each.name for group in _COUNTED.values() for each in fields(group)]
_read_counters = attrgetter(*(f"{name}.{each.name}" for name, group in _COUNTED.items() for each in fields(group)))
_SEGMENT_OVER_SECONDS = 2.5  # some players ask for one segment's tiles two seconds apart


class VideoMetrics:
    """`note` and `note_segment` run for each burst of requests, so they only put it by."""

    def __init__(self) -> None:
        self._totals: defaultdict[str, float] = defaultdict(int)
        self._sums: defaultdict[Outcome, list[int]] = defaultdict(lambda: [0, 0])
        """The number of replies, and their bytes."""
        self._segment_ends: dict[SegmentRequests, float] = {}
        self._untiled_seconds: list[float] = []
        self._counted: tuple[int, ...] = (0,) * len(_NAMES)

    def note(self, request: Request, size: int, count: int = 1) -> None:
        """`count` replies went as this one did, and had `size` bytes in all."""
        sums = self._sums[request.kind, request.seconds, request.status, request.cache, False]
        sums[0] += count
        sums[1] += size

    def note_segment(self, session: ViewerSession, burst: Burst) -> None:
        if not burst.period.ladders:
            pictures = (track for track in burst.tracks if track.representation.content_type == "video")
            self._untiled_seconds += [burst.seconds for _ in pictures]
        elif burst.mask & burst.period.tile_tracks:
            segment = session.segment_of(burst.tracks[-1], burst.segment_index)
            if segment and not segment.postloaded:
                ended = max(burst.began) + burst.seconds
                self._segment_ends[segment] = max(ended, self._segment_ends.get(segment, ended))

    def collect(self, state: VideoState | None, node_totals: defaultdict[str, float], now: float) -> None:
        """Adds to the node's totals what is new, and can be known only of a known video."""
        times, self._untiled_seconds = self._untiled_seconds, []
        for segment in [each for each, ended in self._segment_ends.items() if now - ended > _SEGMENT_OVER_SECONDS]:
            times.append(max(0.0, self._segment_ends.pop(segment) - segment.began))
        for seconds in times:
            note_time(self._totals, "segment", seconds)
            note_time(node_totals, "segment", seconds)
        if state and (counted := _read_counters(state)) != self._counted:
            for name, value, before in zip(_NAMES, counted, self._counted, strict=True):
                if value != before:
                    node_totals[name] += value - before
                    self._totals[name] += value - before
            self._counted = counted

    def totals(self) -> dict[str, float]:
        for outcome, (count, size) in self._sums.items():
            count_replies(self._totals, outcome, count, size)
        self._sums.clear()
        return dict(self._totals)
