"""The rule that prediction must never lose to: on each request, also fetch that track's next segment."""

from functools import partial

from prediction.following.counters import VideoCounters
from prediction.following.engine import Policy
from prediction.offline.simulator import PLANNING, SimulatedVideo, Simulation
from prediction.players.request_schedule import ScheduledRequest


class NextSegmentRule(Simulation):
    """It hears of a request when the edge would, which is when that has ended."""

    def __init__(self) -> None:
        super().__init__(Policy("none", 1, 0))
        self._prefetched_bytes = 0

    @property
    def counters(self) -> VideoCounters:
        return super().counters + VideoCounters(origin_bytes=self._prefetched_bytes)

    def _on_heard(self, video: SimulatedVideo, asks: list[ScheduledRequest], *, hit: bool) -> None:
        for period, track, segment_index in asks:
            following = ScheduledRequest(period, track, segment_index + 1)
            if segment_index in track.segment_indices and following.segment_index in track.segment_indices:
                self.at(self._now + PLANNING, partial(self._prefetch, video, following))

    def _prefetch(self, video: SimulatedVideo, ask: ScheduledRequest) -> None:
        key = video, ask.track, ask.segment_index
        if not self._cache.look_up(key) and key not in self._waiting:
            self._prefetched_bytes += video.size(ask)
            self._fetch(key, ask, lambda: None)
