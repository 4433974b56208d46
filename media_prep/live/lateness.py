"""Noticing that a broadcast falls behind real time, and whose fault that is."""

from media_prep.encoding.plan import EncodingPlan

_TOLERATED_SECONDS = 2.0
_REPEAT_SECONDS = 30.0


class Lateness:
    def __init__(self, plan: EncodingPlan) -> None:
        self.worst = 0.0
        self._plan, self._next_warning = plan, 0.0
        self._backlog = 0.0
        """How often of late pictures were waiting for the encoder."""

    def warning(self, elapsed: float, published: float, *, backlog: bool) -> str | None:
        """Called often, with the seconds since the start and the seconds of video that are out."""
        late = elapsed - published - self._plan.segment_duration
        self.worst = max(self.worst, late)
        self._backlog += 0.05 * (backlog - self._backlog)
        if late < _TOLERATED_SECONDS or elapsed < self._next_warning:
            return None
        self._next_warning = elapsed + _REPEAT_SECONDS
        if self._backlog < 0.5:
            return f"the source is {late:.0f} s behind real time: check the camera and its network"
        return f"this machine cannot keep up, and is {late:.0f} s behind real time: try {self._remedies()}"

    def _remedies(self) -> str:
        plan = self._plan
        remedies = ["--codec h264"] if plan.codec != "h264" else []
        remedies += ["--preset fast"] if plan.preset != "fast" else []
        remedies += ["fewer qualities in --ladder"] if len(plan.ladder) > 1 else []
        remedies += [f"a --size below {plan.size[0]}x{plan.size[1]}"]
        return f"{', '.join(remedies)} or a coarser --grid"
