"""The controller. Its one signal is the delay that queues add to prefetches, and its one output the bytes that may be
under way. Like LEDBAT, it fills what a link or a machine can spare, and yields as soon as a queue builds.

How many viewers are followed is only that output in other units."""

import math
from dataclasses import dataclass

_FIRST_BYTES = 2**18  # few enough for the first fetches to show the time without a queue
# Queues may add this many seconds to a fetch, or this share of its shortest time if that is more.
_TARGET_SECONDS, _TARGET_SHARE = 0.025, 0.3
# A prefetch that is used replaces a miss on the link. So its target is multiplied by the price, up to this: the
# surer the prefetches that still get in, the longer the queue that it takes to stop them.
_HIGHEST_PRICE = 6.0
_SPARE_TARGET_SHARE = 0.3  # of those targets: spare traffic has yielded well before viewers' prefetches must
_JITTERS = 1.5  # by which the mean time of an uneven origin exceeds its shortest
_JITTER_MEMORY = 32  # fetches
_NODE_JITTER_SECONDS = 0.04  # by which the way to NGINX, and back through its log, varies on a node that keeps up
_GAIN = 0.3  # the window's greatest change in one round trip. Much more, and it swings
_REST_SECONDS = 1.0  # between single prefetches, once even those have met a queue for this long
# A delay that lasts this long with nothing prefetched is the origin's own. While viewers fall behind, it is far
# likelier to be a queue of their misses.
_OWN_DELAY_SECONDS, _OWN_DELAY_IF_BEHIND_SECONDS = 5.0, 600.0
_BURSTINESS = 3  # times the mean bytes under way, at which no prefetch has to wait
_FOLLOWING_SECONDS = 0.7  # until a viewer who is followed again shows in the delay
_HURRY = 3  # times as fast as they are taken back, viewers are left out
_FEWEST_VIEWERS = 0.03  # their prefetches show when the node has room again
_FORGOTTEN_SECONDS = 5.0  # without any prefetch, after which the node is no longer taken to be slow


@dataclass(slots=True)
class _UsualTime:
    """Of fetches of about one size."""

    shortest: float
    last: float
    jitter: float = 0.0
    """How much one differs from the one before. A queue moves them together."""
    samples: int = 0

    def note(self, seconds: float) -> None:
        self.samples += 1
        self.jitter += (abs(seconds - self.last) - self.jitter) / min(self.samples, _JITTER_MEMORY)
        self.shortest, self.last = min(self.shortest, seconds), seconds


class Window:
    """Times are on a clock that never goes back."""

    def __init__(self, yields_to: "Window | None" = None) -> None:
        """One that yields to another bears a shorter queue. They share what they know of the time without any."""
        self._target_share = _SPARE_TARGET_SHARE if yields_to else 1.0
        self.bytes: float = _FIRST_BYTES
        self.rests_until = -math.inf
        """Not even one prefetch is to be sent before then."""
        self.origin_rate = 0.0
        """Bytes a second, for viewers' misses and prefetches alike."""
        self._node_share = 0.0
        """Of the queues that lately shrank the window, those on this node and not on the way to the origin."""
        self._largest: float = _FIRST_BYTES
        self._shortest = self._unsampled_seconds = 0.0
        self._has_met_queue = False
        self._usual: dict[int, _UsualTime] = yields_to._usual if yields_to else {}
        self._shortest_on_node = math.inf
        self._own_delay = 0.0
        """What the origin adds by itself: it has moved away, or answers only some requests from a cache of its own."""
        self._empty_since: float | None = None
        self._viewers_behind_at = -math.inf

    def has_room(self, under_way: float, size: float, now: float) -> bool:
        return under_way + size <= self.bytes or (not under_way and now >= self.rests_until)

    @property
    def is_node_slow(self) -> bool:
        return self._node_share > 0.5

    @property
    def share_of_viewers(self) -> float:
        """Those whose prefetches would fit. It is below 1 only if the node itself is what has shrunk the window.

        Following a viewer costs CPU whether or not their prefetches get in, so it is better to serve some in full.
        """
        enough = min(self._largest, _BURSTINESS * self.origin_rate * self._shortest)
        if not self.is_node_slow or self.bytes >= enough:
            return 1.0
        return max(_FEWEST_VIEWERS, self.bytes / enough)

    def note_viewer_behind(self, now: float) -> None:
        self._viewers_behind_at = now

    def note(self, size: int, seconds: float, on_node: float, under_way: float, price: float, now: float) -> None:
        """A prefetch has taken `seconds` from NGINX to the origin and back, and `on_node` more before and after.

        `under_way` is the bytes that were so when it was sent, its own included.
        """
        if (usual := self._usual.get(size.bit_length())) is None:
            usual = self._usual[size.bit_length()] = _UsualTime(seconds, seconds)
        usual.note(seconds)
        link_queue = max(0.0, seconds - usual.shortest - self._own_delay)
        self._shortest_on_node = min(self._shortest_on_node, on_node)
        node_queue = max(0.0, on_node - self._shortest_on_node - _NODE_JITTER_SECONDS)
        link_target = max(_TARGET_SECONDS, _TARGET_SHARE * usual.shortest) * min(max(1.0, price), _HIGHEST_PRICE)
        link_load = link_queue / (self._target_share * link_target + _JITTERS * usual.jitter)
        node_load = node_queue / (self._target_share * _TARGET_SECONDS)
        off_target = max(-1.0, 1 - link_load - node_load)
        self._shortest, self._unsampled_seconds = usual.shortest, 0.0
        if off_target < 0:
            self._has_met_queue = True
            self._node_share += ((node_load > link_load) - self._node_share) * size / max(size, self.bytes)
        elif 2 * under_way < self.bytes and not (self.is_node_slow and self.bytes < self._largest):
            return  # a window that is not used proves nothing
        self.bytes = max(0.0, self.bytes + self._gain(seconds + on_node, grows=off_target > 0) * off_target * size)
        self._largest = max(self._largest, self.bytes)
        if self.bytes >= size or off_target > 0:
            self._empty_since = None
        else:
            self._stay_empty(link_queue, now)

    def _gain(self, round_trip: float, *, grows: bool) -> float:
        """The greatest change in one round trip. The share of viewers acts by the second, not by round trips."""
        in_time = _GAIN * round_trip / _FOLLOWING_SECONDS
        if grows and self.share_of_viewers < 1:
            return min(_GAIN, in_time)
        if not grows and self.is_node_slow:
            return max(_GAIN, _HURRY * in_time)
        return _GAIN if self._has_met_queue else 1.0

    def _stay_empty(self, link_queue: float, now: float) -> None:
        if self._empty_since is None:
            self._empty_since = now
        are_behind = self._viewers_behind_at > now - _OWN_DELAY_SECONDS
        if now - self._empty_since > (_OWN_DELAY_IF_BEHIND_SECONDS if are_behind else _OWN_DELAY_SECONDS):
            self._own_delay, self._empty_since = self._own_delay + link_queue, now
            self._has_met_queue = not link_queue
        elif now - self._empty_since > _REST_SECONDS:
            self.rests_until = now + _REST_SECONDS

    def advance(self, elapsed: float) -> None:
        """What was put down to the origin is slowly doubted again."""
        self._unsampled_seconds += elapsed
        if self._unsampled_seconds > _FORGOTTEN_SECONDS:
            self._node_share = 0.0
        self._own_delay *= math.exp(-elapsed / _OWN_DELAY_IF_BEHIND_SECONDS)
