"""The rule that prediction must never lose to: on each request, also fetch that track's next segment."""

from collections.abc import Callable, Iterable
from functools import partial

from prediction.following.counters import VideoCounters
from prediction.following.engine import Policy
from prediction.offline.reference_video import ORIGIN_DELAY
from prediction.offline.simulator import PLANNING, SimulatedVideo, Simulation, Visit
from prediction.players.request_schedule import ScheduledRequest


class _NextSegment(Simulation):
    prefetched_bytes = 0

    def _on_heard(self, video: SimulatedVideo, asks: list[ScheduledRequest]) -> None:
        for period, track, segment_index in asks:
            following = ScheduledRequest(period, track, segment_index + 1)
            if segment_index in track.segment_indices and following.segment_index in track.segment_indices:
                self.at(self._now + PLANNING, partial(self._prefetch, video, following))

    def _prefetch(self, video: SimulatedVideo, ask: ScheduledRequest) -> None:
        key = video, ask.track, ask.segment_index
        if key not in self._cached and key not in self._waiting:
            self.prefetched_bytes += video.size(ask)
            self._fetch(key, ask, lambda: None)


def same_tile_next_segment(
    visits: Iterable[Visit], origin_delay: float | Callable[[float], float] = ORIGIN_DELAY
) -> VideoCounters:
    """It hears of a request when the edge would, which is when that has ended."""
    simulation = _NextSegment(Policy("none", 1, 0), origin_delay)
    counters = simulation.run(visits)
    counters.origin_bytes += simulation.prefetched_bytes
    return counters
