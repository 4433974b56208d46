"""One video's counts and timings since the observer started."""

from collections import defaultdict
from dataclasses import fields
from operator import attrgetter

from edge_app.monitoring.metrics import note_time
from edge_app.nginx.request_log import Request
from edge_app.observer.traffic import Outcome, count_replies
from prediction.following.counters import PrefetchCounters, VideoCounters
from prediction.following.segment_requests import SegmentRequests
from prediction.following.session import ViewerSession
from prediction.following.video_state import VideoState
from tiled_dash.url_map import LocatedSegment

_COUNTED = {"counters": VideoCounters, "prefetching": PrefetchCounters}
_NAMES = [each.name for group in _COUNTED.values() for each in fields(group)]
_read_counters = attrgetter(*(f"{name}.{each.name}" for name, group in _COUNTED.items() for each in fields(group)))
_SEGMENT_OVER_SECONDS = 2.5  # some players ask for one segment's tiles two seconds apart


class VideoMetrics:
    """`note` and `note_segment` run for each request, so they only put it by."""

    def __init__(self) -> None:
        self._totals: defaultdict[str, float] = defaultdict(int)
        self._sizes: defaultdict[Outcome, list[int]] = defaultdict(list)
        self._segment_ends: dict[SegmentRequests, float] = {}
        self._untiled_seconds: list[float] = []
        self._counted: tuple[int, ...] = (0,) * len(_NAMES)

    def note(self, request: Request, size: int) -> None:
        self._sizes[request.kind, request.seconds, request.status, request.cache, False].append(size)

    def note_segment(self, session: ViewerSession, located: LocatedSegment, request: Request) -> None:
        period, track, segment_index, _ = located
        if track.tile is not None:
            if (segment := session.segment_of(track, segment_index)) and not segment.postloaded:
                self._segment_ends[segment] = request.ended
        elif not period.ladders and track.representation.content_type == "video":
            self._untiled_seconds.append(request.seconds)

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
        for outcome, sizes in self._sizes.items():
            count_replies(self._totals, outcome, len(sizes), sum(sizes))
        self._sizes.clear()
        return dict(self._totals)
