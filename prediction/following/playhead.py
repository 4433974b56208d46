"""What a viewer is watching now, which a deep buffer puts well behind what they ask for."""

_PAUSE_SECONDS = 6.0  # a wait for the next segment that is longer than this, and than three segments, was a pause


class Playhead:
    """Times of the video are seconds from its start."""

    __slots__ = ("_asked_at", "buffer")

    def __init__(self, time: float) -> None:
        self._asked_at = time
        self.buffer = 0.0
        """Seconds from the playhead to the start of the newest segment, when that was asked for."""

    def advance(self, seconds: float, time: float, duration: float) -> None:
        """The viewer asked for a segment that starts this much later than the one before."""
        waited = time - self._asked_at
        if waited < max(_PAUSE_SECONDS, 3 * duration):
            self.buffer = max(0.0, self.buffer + seconds - waited)
        self._asked_at = time

    def behind(self, time: float) -> float:
        """Seconds from the playhead to the start of the newest segment."""
        return self.buffer - (time - self._asked_at)
