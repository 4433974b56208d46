"""What one viewer is expected to need of one Period, on its way to becoming candidates."""

from collections.abc import Iterable

from prediction.admission.candidate import Candidate
from prediction.following.session import ViewerSession
from prediction.planning.jobs import Target
from prediction.planning.planner import value_of
from tiled_dash.url_map import LocatedSegment
from tiled_dash.video import INITIALIZATION, TiledPeriod

URGENT = 0.5  # above this urgency, no later plan is likely to come in time
_LIKELY = 1.0  # the value from which a prefetch avoids more misses than it wastes tiles
_SURE = value_of(1.0)
_INITIALIZATION_BYTES = 1000  # about


class Wishes:
    def __init__(self, session: ViewerSession, period: TiledPeriod, now: float) -> None:
        self.session, self._period, self._query = session, period, session.query
        self._usual_deadline = now + period.segment_duration
        self._deadlines: dict[int, float] = {}
        self._values: dict[tuple[int, int], float] = {}

    def note_deadline(self, segment_index: int, time: float) -> None:
        """The viewer may ask for the segment up to this time."""
        self._deadlines[segment_index] = max(time, self._deadlines.get(segment_index, time))

    def add(self, wanted: Iterable[tuple[int, int, float]]) -> None:
        """(segment, track, value). Each track's initialization segment is worth as much as the best of its segments."""
        values, owners = self._values, self._period.initialization_owners
        for segment_index, track, value in wanted:
            if (owner := owners[track]) is not None:
                values[INITIALIZATION, owner] = max(value, values.get((INITIALIZATION, owner), 0.0))
            values[segment_index, track] = max(value, values.get((segment_index, track), 0.0))

    def note_coverage(self, targets: Iterable[Target], lacking: Iterable[Candidate], now: float) -> None:
        """`lacking` is what the plan for these targets has found to add."""
        session, video = self.session, self.session.video
        incomplete = {candidate.entry for candidate in lacking}
        for index in {target.segment_index for target in targets if target.urgency > URGENT}:
            entry = video.cache.entry(self._period, index, video.variant(self._period, self._query), now)
            if entry in incomplete:
                entry.lacked_nothing.clear()
            elif not entry.is_covered:
                entry.lacked_nothing.add(session.serial)

    def candidates(self, now: float, *, is_pressing: bool = False) -> list[Candidate]:
        session, period, query = self.session, self._period, self._query
        video = session.video
        if not self._values or video.is_removed:
            return []
        variant, sizes = video.variant(period, query), video.cache.sizes(period).estimate().tolist()
        segments = {
            index: (
                video.cache.entry(period, index, variant, now),
                self._deadlines.get(index, self._usual_deadline) - now,
            )
            for index in {index for index, _ in self._values}
        }
        next_end = session.next_segments_end
        candidates = []
        for (index, track), value in self._values.items():
            entry, patience = segments[index]
            if entry.held >> track & 1:
                continue
            size = _INITIALIZATION_BYTES if index == INITIALIZATION else sizes[track]
            located = LocatedSegment(period, period.tracks[track], index, query)
            is_view_dependent = index != INITIALIZATION and located.track.tile is not None
            is_long_shot = is_view_dependent and value < (_LIKELY if index < next_end else _SURE)
            candidates.append(
                Candidate(session, video, entry, track, size, value, patience, located, is_long_shot, is_pressing)
            )
        return candidates
