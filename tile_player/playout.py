"""When one viewer's segments play, given when their replies came. Every headless player of segments shares this."""

import asyncio
import math
from collections import deque
from dataclasses import dataclass, field
from typing import Self

from prediction.players.request_schedule import RequestSchedule, ScheduledRequest
from tile_player.metrics import Experience
from tile_player.network.transport import Reply
from tile_player.screen import Arrival, Screen
from tiled_dash.video import INITIALIZATION, TiledPeriod

_EPSILON = 1e-6
_SHORTEST_FREEZE = 1e-3  # seconds; the loop's clock is no finer


@dataclass
class _Segment:
    period: TiledPeriod
    offset: float
    """Seconds of video since the first segment."""
    length: float
    missing: int = 0
    """Replies for which playback has to wait."""
    ready_at: float = 0.0
    starts_at: float = 0.0
    arrivals: list[Arrival] = field(default_factory=list)

    @property
    def ends_at(self) -> float:
        return self.starts_at + self.length


class Playout:
    """A late segment freezes the picture until it is whole. What fails is not asked for again, and leaves a hole.

    A segment of which no picture came is a freeze too, for as long as it lasts. Times are by the loop's clock.
    """

    def __init__(self, script: RequestSchedule, experience: Experience) -> None:
        """Made as the viewer arrives, before the manifest is asked for."""
        self._script, self._experience = script, experience
        self._clock = asyncio.get_running_loop().time
        self._arrived_at: float | None = self._clock()
        """Until the first picture."""
        self._segments: dict[int, _Segment] = {}
        self._waiting: deque[int] = deque()
        self._playing: deque[int] = deque()
        self._replied = asyncio.Event()
        self._undecodable: set[tuple[str, int | None]] = set()
        self._screen: Screen | None = None
        self._begins = 0.0
        self._zero: float | None = None
        """When the first segment would have started, had there been no wait since."""
        self._runs_out_at = self._clock()
        self._has_given_up = False
        self._is_blank = False
        self.waited_seconds = 0.0

    @property
    def buffered_seconds(self) -> float:
        return max(0.0, self._runs_out_at - self._clock())

    def expect(self, period: TiledPeriod, segment_index: int, replies: int) -> None:
        """The segment cannot play before these replies. Segments are first named in the order in which they play."""
        if self._screen is None:
            self._begins = period.time_of(segment_index)
            self._screen = Screen(self._script, self._begins, self._experience)
        if segment_index not in self._segments:
            offset = period.time_of(segment_index) - self._begins
            self._segments[segment_index] = _Segment(period, offset, period.timing_track.duration(segment_index))
            self._waiting.append(segment_index)
        self._segments[segment_index].missing += replies

    def take(self, ask: ScheduledRequest, reply: Reply, needed_for: int | None) -> None:
        """`needed_for` is the segment that expects the reply. Without one, the reply only sharpens a tile."""
        decoder = ask.period.key, ask.period.initialization_owners[ask.track.index]
        if ask.segment_index == INITIALIZATION and not reply.ok:
            self._undecodable.add(decoder)
        elif not reply.ok or decoder in self._undecodable:
            self._experience.holes += needed_for is not None and ask.segment_index != INITIALIZATION
        elif ask.track.tile is not None and ask.segment_index != INITIALIZATION:
            self._experience.tile_bytes += reply.size
            if segment := self._segments.get(ask.segment_index):
                segment.arrivals.append(Arrival(ask.track.tile, ask.track.quality, reply.size, self._clock()))
        if needed_for is not None:
            segment = self._segments[needed_for]
            segment.missing -= 1
            segment.ready_at = self._clock()
            self._replied.set()

    async def reach(self, offset: float) -> None:
        """Waits until so many seconds of the video have played."""
        while not self.advance(offset):
            self._replied.clear()
            await self._replied.wait()
        await asyncio.sleep((self._zero or 0.0) + offset - self._clock())

    def advance(self, offset: float) -> bool:
        """Settles when each segment up to this offset starts. False if one of them is not whole yet."""
        while self._playing and self._segments[self._playing[0]].ends_at < self._clock():
            self._show(self._playing.popleft())
        while self._waiting and (segment := self._segments[self._waiting[0]]).offset <= offset + _EPSILON:
            if segment.missing:
                return False
            self._start(segment)
            self._playing.append(self._waiting.popleft())
        return True

    def give_up(self) -> None:
        """The viewer leaves because nothing more comes."""
        self._has_given_up = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        """Ends the visit. What is in the buffer counts as played; a visit cut short on an empty one ends frozen."""
        self.advance(math.inf)
        frozen = max(0.0, self._clock() - self._runs_out_at)
        if self._has_given_up or (error and frozen):
            self._experience.freezes += not self._is_blank
            self._experience.frozen_seconds += frozen
        while self._playing:
            self._show(self._playing.popleft())
        if self._screen:
            self._screen.close(self._runs_out_at)

    def _start(self, segment: _Segment) -> None:
        experience = self._experience
        if self._zero is None:
            self._zero = segment.ready_at
        wait = segment.ready_at - (self._zero + segment.offset)
        if wait > _SHORTEST_FREEZE:
            self._zero += wait
            self.waited_seconds += wait
        else:
            wait = 0.0
        segment.starts_at = self._zero + segment.offset
        self._runs_out_at = segment.ends_at

        is_blank = not segment.arrivals
        if not is_blank and self._arrived_at is not None:
            experience.startup_seconds.append(segment.starts_at - self._arrived_at)
            self._arrived_at = None
        if wait or is_blank:
            experience.freezes += not self._is_blank
            experience.frozen_seconds += wait + is_blank * segment.length
        self._is_blank = is_blank

    def _show(self, segment_index: int) -> None:
        assert self._screen
        segment = self._segments.pop(segment_index)
        self._screen.show(segment.period, segment.offset, segment.length, segment.starts_at, segment.arrivals)
