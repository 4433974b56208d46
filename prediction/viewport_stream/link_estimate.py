"""What the arrival times that a player reports tell of its link. The two clocks need not agree."""

import math
from collections import deque
from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

from prediction.viewport_stream.levels import CHUNK_FRAMES

_REMEMBERED = 300  # messages: about ten seconds, in which clocks hardly drift
_FIRST_RATE = 10e6  # bits a second
_LEAST_OVERDUE = 0.025  # seconds, beyond the usual jitter, that show a link to have slowed
_STALLED_SECONDS = 0.12  # for one message. Whatever is sent behind it would come too late
_OUTAGE_SECONDS = 0.4  # a frame that was held up for longer is no reason to send the next ones earlier


class SentFrame(NamedTuple):
    began: float
    """When work on it began."""
    left: float
    size: int


class _Transfer(NamedTuple):
    size: int
    seconds: float


class LinkEstimate:
    """`heard_until` is the moment, by the player's clock, up to which all arrivals should have been reported."""

    def __init__(self) -> None:
        self.under_way: deque[SentFrame] = deque()
        self.pipes: deque[float] = deque(maxlen=60)
        """For recent frames: arrival by the player's clock, less the start of work by the edge's."""
        self.least_delay = math.inf
        """From one clock to the other."""
        self._delays: deque[float] = deque(maxlen=_REMEMBERED)
        self._transfers: deque[_Transfer] = deque(maxlen=CHUNK_FRAMES)
        self._last_arrival = -math.inf
        self._probe_lags: deque[float] = deque([0.0], maxlen=9)
        """Beyond the least delay, of empty messages that met no queue."""
        self._jitter = 0.0

    def arrived(self, arrivals: Iterable[float]) -> None:
        for arrival in arrivals:
            if not self.under_way:
                return
            sent = self.under_way.popleft()
            self._delays.append(arrival - sent.left)
            self.least_delay = min(self._delays)
            if sent.size:
                self._note(_Transfer(sent.size, arrival - self._turn_of(sent, self._last_arrival)))
                if arrival - sent.left - self.least_delay < _OUTAGE_SECONDS:
                    self.pipes.append(arrival - sent.began)
            elif self._last_arrival < sent.left + self.least_delay + self._jitter:
                self._probe_lags.append(arrival - sent.left - self.least_delay)
                self._jitter = median(self._probe_lags)
            self._last_arrival = arrival

    def rate(self, heard_until: float) -> float:
        """Bits a second. A fall counts at once, even before the frame that meets it has arrived."""
        if not self._transfers:
            return _FIRST_RATE
        overdue = _Transfer(next((sent.size for sent in self.under_way if sent.size), 0), self._waited(heard_until))
        rates = [_rate_of(self._transfers)]
        for newest in (self._transfers[-1], overdue):
            if newest.size and newest.seconds > _LEAST_OVERDUE + self._jitter:
                rates.append(_rate_of([newest]))
        return min(rates)

    def queue_seconds(self, heard_until: float, now: float) -> float:
        """How long a message that left now would wait behind the others. Infinite while the link is stalled."""
        if not self._delays:
            return 0.0
        if self._waited(heard_until) > _STALLED_SECONDS:
            return math.inf
        rate, passed = self.rate(heard_until), self._last_arrival
        for sent in self.under_way:
            passed = max(heard_until, self._turn_of(sent, passed) + 8 * sent.size / rate)
        return max(0.0, passed - now - self.least_delay - self._jitter)

    def unanswered(self, now: float) -> float:
        """For how long the oldest message has been under way."""
        return now - self.under_way[0].left if self.under_way else 0.0

    def _note(self, transfer: _Transfer) -> None:
        """A stall, whether by an outage or by another download, tells nothing of the link once it is over."""
        if self._transfers and self._transfers[-1].seconds > _STALLED_SECONDS:
            self._transfers.clear()
        self._transfers.append(transfer)

    def _turn_of(self, sent: SentFrame, last_arrival: float) -> float:
        """The link was this message's from when the one before had passed, or an empty message would have."""
        return max(last_arrival, sent.left + self.least_delay + self._jitter)

    def _waited(self, heard_until: float) -> float:
        """For how long the oldest message is known to have had the link."""
        return heard_until - self._turn_of(self.under_way[0], self._last_arrival) if self.under_way else 0.0


def _rate_of(transfers: Iterable[_Transfer]) -> float:
    sizes, seconds = zip(*transfers, strict=True)
    return float(8 * sum(sizes) / max(sum(seconds), 1e-3))
