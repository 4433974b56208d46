"""Admission control: prefetching gets what viewers leave of the machine and of the origin.

One number, the allowance, falls while delays show that something is running out, and rises again when they do not.
From 3 to 2 the least likely prefetches go. From 2 to 1 viewer after viewer gets just each track's next segment, which
needs no prediction. From 1 to 0 viewer after viewer gets nothing. Below 0 requests are only counted.
"""

from enum import Enum, auto
from typing import NamedTuple

UPDATE_SECONDS = 0.25
_FULL, _REDUCED, _NEXT_SEGMENT, _OFF, _COUNTING = 3.0, 2.0, 1.0, 0.0, -0.25
_LOWEST_PRICE, _REDUCED_PRICE = 0.02, 0.5  # a sharp tile then needs a chance of one in three
_GOLDEN_RATIO = 0.6180339887  # its multiples spread consecutive numbers evenly between 0 and 1

# Requests a second. Below these, delays are not of the node's making, and shedding would not shorten them.
_LOADS_THE_MACHINE, _LOADS_THE_ORIGIN = 800, 200
_REQUESTS_PER_NEW_VIDEO = 25  # reading a manifest takes at least as much CPU as following this many
# Seconds. A few milliseconds are usual for the log, and some tens for a plan.
_LONGEST_LOG_DELAY, _LONGEST_PLANNING, _LONGEST_CPU_WAIT = 0.15, 0.15, 0.04
_LONGEST_ORIGIN_QUEUE, _USELESS_ORIGIN_QUEUE = 0.1, 1.0
_LEAST_IDLE, _MOST_LATE = 0.04, 0.25
# A viewer who is shed has only misses, and those queue well before the CPU is full.
_LEAST_IDLE_FOR_MISSES, _AMPLE_IDLE_FOR_MISSES = 0.1, 0.2
# On a machine with no idle time NGINX's viewers wait too, unseen. So the longer that lasts, the deeper the cuts.
_SEVERITY_PER_SATURATED_SECOND, _LONGEST_SATURATION = 1.5, 4.0
_CALM = 0.6  # of a limit: between this and the limit, the allowance stays as it is
# Waking a process costs more than the work for one viewer, so a busy node works in batches before it sheds anything.
_LONGEST_BATCH, _BATCHING_FROM, _BATCHING_FULLY = 0.1, 0.7, 0.85  # seconds, and busy shares of the machine
_BUSY_WEIGHT = 0.25  # of the newest measurement
_CUT, _DEEPEST_CUT, _RISE, _RISE_WHEN_IDLE = 0.06, 1.0, 0.005, 0.25
_STEEP_FROM = 2.5  # times the longest wait for the CPU. Beyond it a queue is building, so cuts grow with the square
_NO_CPU = "the machine's CPU is fully used"


class ServiceLevel(Enum):
    PREDICTION = auto()
    NEXT_SEGMENT = auto()
    NONE = auto()


class Load(NamedTuple):
    """As measured since the last update. Times are in seconds."""

    requests_per_second: float = 0.0
    log_delay: float = 0.0
    """From the end of a request to the observer's reading of it."""
    planning: float = 0.0
    """For a batch to go through the chain."""
    origin_delay: float = 0.0
    """The shortest time to the origin's first byte of late."""
    origin_queue: float = 0.0
    """How much longer that takes now."""
    idle_share: float = 1.0
    """Of the machine's CPU time."""
    late_share: float = 0.0
    """Of the prefetches that viewers came for, those that had not yet arrived."""
    new_videos_per_second: float = 0.0

    @property
    def is_of_own_making(self) -> bool:
        """Whether the node does enough work to be the cause of a full CPU."""
        work = self.requests_per_second + _REQUESTS_PER_NEW_VIDEO * self.new_videos_per_second
        return self.requests_per_second > _LOADS_THE_ORIGIN and work > _LOADS_THE_MACHINE


class _Shortage(NamedTuple):
    severity: float
    """1 at the limit."""
    lowest_allowance: float
    """Going lower would not relieve it."""
    cause: str


class AdmissionControl:
    def __init__(self) -> None:
        self._allowance, self._busy_share, self._saturated_seconds = _FULL, 0.0, 0.0
        self.cause: str | None = None
        self.shed = 0
        """Requests that overload left without a prefetch, and prefetches dropped because they would have come late."""

    def update(self, load: Load) -> None:
        """To be called every UPDATE_SECONDS."""
        busy_share = 1 - load.idle_share if load.is_of_own_making else 0.0
        self._busy_share += _BUSY_WEIGHT * (busy_share - self._busy_share)
        if busy_share > 1 - _LEAST_IDLE:
            self._saturated_seconds = min(_LONGEST_SATURATION, self._saturated_seconds + UPDATE_SECONDS)
        else:
            self._saturated_seconds /= 2
        shortages = _shortages(load, self._saturated_seconds)
        if self._allowance < _REDUCED and load.is_of_own_making and load.idle_share < _AMPLE_IDLE_FOR_MISSES:
            severity = 2.5 if load.idle_share < _LEAST_IDLE_FOR_MISSES else 1.0
            shortages.append(_Shortage(severity, _COUNTING, _NO_CPU))
        curable = [each for each in shortages if each.severity > 1 and each.lowest_allowance <= self._allowance]
        if curable:
            worst = max(curable, key=lambda each: (each.lowest_allowance < self._allowance, each.severity))
            cut = min(_DEEPEST_CUT, _CUT * worst.severity)
            self._allowance, self.cause = max(worst.lowest_allowance, self._allowance - cut), worst.cause
            return
        highest = min((each.lowest_allowance for each in shortages if each.severity > _CALM), default=_FULL)
        if self._allowance < highest:
            spare = load.idle_share if load.is_of_own_making else 1.0
            self._allowance = min(highest, self._allowance + _RISE + _RISE_WHEN_IDLE * spare)
        if self._allowance == _FULL:
            self.cause = None

    @property
    def level(self) -> str:
        if self._allowance == _FULL:
            return "full"
        if self._allowance > _NEXT_SEGMENT:
            return "reduced"
        return "next segment only" if self._allowance > _OFF else "off"

    @property
    def share(self) -> float:
        """From 1, with nothing shed, to 0, with nothing prefetched."""
        return max(_OFF, self._allowance) / _FULL

    @property
    def follows_viewers(self) -> bool:
        return self._allowance >= _OFF

    @property
    def admits_new_videos(self) -> bool:
        """Below this, some viewers of the videos that are already known get nothing."""
        return self._allowance >= _NEXT_SEGMENT

    @property
    def batch_seconds(self) -> float:
        """For how long to collect work before doing it."""
        pressure = (self._busy_share - _BATCHING_FROM) / (_BATCHING_FULLY - _BATCHING_FROM)
        return _LONGEST_BATCH * min(1.0, max(0.0, pressure))

    @property
    def least_price(self) -> float:
        if self._allowance == _FULL:
            return 0.0
        return float(_LOWEST_PRICE * (_REDUCED_PRICE / _LOWEST_PRICE) ** min(1.0, _FULL - self._allowance))

    @property
    def is_overloaded(self) -> bool:
        """Whether to leave out what is only a bet: starts, pose reports, and segments after the next."""
        return self._allowance < (_FULL + _REDUCED) / 2

    def service_for(self, serial: int) -> ServiceLevel:
        """The same viewers are shed first every time, so that few change hands as the allowance moves."""
        if self._allowance >= _REDUCED:
            return ServiceLevel.PREDICTION
        own = self._allowance - serial * _GOLDEN_RATIO % 1
        if own > _NEXT_SEGMENT:
            return ServiceLevel.PREDICTION
        return ServiceLevel.NEXT_SEGMENT if own > _OFF else ServiceLevel.NONE


def _shortages(load: Load, saturated_seconds: float) -> list[_Shortage]:
    queueing = "requests are queueing at the origin, or on the way to it"
    # An origin may stall for a moment, so the allowance falls only slowly for its sake.
    shortages = [_Shortage(min(2.5, load.origin_queue / _USELESS_ORIGIN_QUEUE), _OFF, queueing)]
    if load.requests_per_second > _LOADS_THE_ORIGIN:
        # A slow origin is what prefetching is for. While prefetches come in time, only their waste is worth cutting.
        severity = min(2.5, load.origin_queue / (_LONGEST_ORIGIN_QUEUE + load.origin_delay))
        shortages.append(_Shortage(severity, _OFF if load.late_share > _MOST_LATE else _REDUCED, queueing))
    if load.is_of_own_making:
        waiting = max(load.log_delay, load.origin_queue) / _LONGEST_CPU_WAIT
        waiting *= max(1.0, waiting / _STEEP_FROM)
        if load.idle_share < _LEAST_IDLE:
            # With no CPU to spare the allowance never rises, however short the waits are.
            severity = max(1.0, waiting, _SEVERITY_PER_SATURATED_SECOND * saturated_seconds)
            shortages.append(_Shortage(severity, _COUNTING, _NO_CPU))
            return shortages
        shortages += [
            _Shortage(load.log_delay / _LONGEST_LOG_DELAY, _OFF, "the observer cannot keep up (see --observers)"),
            _Shortage(load.planning / _LONGEST_PLANNING, _NEXT_SEGMENT, "the workers cannot keep up (see --workers)"),
        ]
    return shortages
