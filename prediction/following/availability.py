"""When a live stream's segments can really be had, which is seldom just when its manifest says."""

import math

from tiled_dash.video import TiledVideo, Track

_UNMEASURED_LATENESS = 1.0  # seconds; until the origin has been watched, a younger file may be unfinished
_IN_PLACE_MARGIN = 0.15
_EARLIER, _LATER = 0.01, 0.04  # for each segment that came in time, and each that did not: one in five is tried twice
_CLOCK_NOISE = 0.1


class Availability:
    """Times are this machine's."""

    def __init__(self) -> None:
        self.clock_offset = 0.0
        """Seconds by which the stream's clock is ahead."""
        self.lateness = _UNMEASURED_LATENESS
        """Seconds after its nominal time at which a segment is fetched."""
        self.measured = self.written_in_place = False
        self._comes_early = False
        """Only then is anything asked for before its nominal time."""
        self._published = self._published_at = -math.inf
        """The end, in the presentation, of the newest segment that is known to be there, and since when."""
        self._missing, self._tries, self._retry_at = math.inf, 0, -math.inf

    def position(self, video: TiledVideo, now: float) -> float:
        """Seconds since the broadcast began."""
        return now + self.clock_offset - video.manifest.availability_start_time

    def nominal(self, video: TiledVideo, track: Track, segment_index: int) -> float:
        """When the segment is whole. One offered sooner is still being made, and a viewer must not wait behind us."""
        return video.complete_at(track, segment_index) - self.clock_offset

    def ready_at(self, video: TiledVideo, track: Track, segment_index: int) -> float:
        if not video.manifest.live:
            return -math.inf
        ready = self.nominal(video, track, segment_index) + self.lateness
        return max(ready, self._retry_at) if _end(track, segment_index) >= self._missing else ready

    def is_ready(self, video: TiledVideo, track: Track, segment_index: int, now: float) -> bool:
        return video.is_available(track, segment_index, now + self.clock_offset) and now >= self.ready_at(
            video, track, segment_index
        )

    def set_clock(self, offset: float) -> bool:
        """Whether it has changed. What was learned of lateness still holds by this machine's clock."""
        change = offset - self.clock_offset
        if abs(change) < _CLOCK_NOISE:
            return False
        self.clock_offset, self._comes_early = offset, False
        self.lateness = max(0.0, self.lateness + change) if self.measured else _UNMEASURED_LATENESS
        return True

    def set_lateness(self, seconds: float, *, written_in_place: bool) -> None:
        self.measured, self.written_in_place = True, written_in_place
        if written_in_place:
            self.lateness = seconds + _IN_PLACE_MARGIN
        else:
            self.lateness = min(seconds, self.lateness) if self._comes_early else seconds
        self._comes_early |= self.lateness < 0

    def came_unfinished(self, seconds_more: float) -> None:
        self.written_in_place = True
        self.lateness += seconds_more

    def note_served(self, video: TiledVideo, track: Track, segment_index: int, time: float) -> None:
        """A viewer had the whole segment at this time, so it is no later than that."""
        if (complete := _end(track, segment_index)) > self._published:
            self._published, self._published_at = complete, time
        if not self.written_in_place:
            self.lateness = min(self.lateness, time - self.nominal(video, track, segment_index))
            self._comes_early |= self.lateness < 0

    def prefetched(self, video: TiledVideo, track: Track, segment_index: int, began: float) -> None:
        complete = _end(track, segment_index)
        if complete <= self._published:
            return
        was_prompt = (
            began - self.nominal(video, track, segment_index) < self.lateness + track.duration(segment_index) / 4
        )
        if was_prompt and complete != self._missing and self.measured and not self.written_in_place:
            least = min(self.lateness, -track.duration(segment_index) if self._comes_early else 0.0)
            self.lateness = max(least, self.lateness - max(_EARLIER, self.lateness / 50))
        self._published, self._published_at = complete, began

    def is_newest(self, video: TiledVideo, track: Track, segment_index: int, now: float, *, wholly: bool) -> bool:
        """Whether nobody has had this segment yet, or else, unless `wholly`, only some of its tracks just now."""
        if not video.manifest.live:
            return False
        complete = _end(track, segment_index)
        is_appearing = complete == self._published and now < self._published_at + track.duration(segment_index) / 2
        return complete > self._published or (is_appearing and not wholly)

    def came_too_early(self, video: TiledVideo, track: Track, segment_index: int, began: float, now: float) -> float:
        """Gives when to try again. The tiles of one attempt count as one failure."""
        complete = _end(track, segment_index)
        if complete != self._missing:
            self._missing, self._tries, self._retry_at = complete, 0, -math.inf
        if began >= self._retry_at:
            wait = min(_LATER * 2**self._tries, track.duration(segment_index) / 2)
            self._tries = min(16, self._tries + 1)
            self._retry_at = now + wait - _LATER
            self.lateness = min(
                self.lateness + wait, max(self.lateness, now - self.nominal(video, track, segment_index))
            )
        return self._retry_at


def _end(track: Track, segment_index: int) -> float:
    """Seconds into the presentation, which a drifting start time leaves as they are."""
    return round(track.start(segment_index) + track.duration(segment_index), 3)
