"""What the reference players ask for, and when. The headless player and the simulator both follow this."""

import math
import random
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from prediction.players.pose_reporting import REPORT_SECONDS, PoseReport, ReportFilter
from tiled_dash.geometry.sphere import DEFAULT_FOV, Bools, FieldOfView
from tiled_dash.geometry.traces import SAMPLE_INTERVAL, HeadTrace
from tiled_dash.video import INITIALIZATION, TiledPeriod, Track

SERIAL_GAP = 0.021  # seconds between the requests of GPAC's player, as recorded
_VIEW_LEAD = 0.5  # seconds before it plays that a layered player asks for the view
_DRIFTING_LOADERS = 24
_EPSILON = 1e-6


class Habits(NamedTuple):
    """How players differ. Any mixture can be played. The defaults are the stock player's."""

    buffer: int = 1
    """As segment n starts to play, n + buffer is asked for."""
    batch: int = 1
    """Segments taken one after another, with a sleep as long as they last."""
    drift: float = 0.0
    """Each tile is asked for up to this many seconds earlier, by a fixed amount of its own."""
    serial: bool = False
    """One request at a time."""
    postloads: bool = False
    """A tile that comes into view is asked for again, for the playing segment and the next."""
    skips_hidden: bool = False
    ring: bool = False
    """The view's neighbours come at the middle quality."""
    switching: float = 0.0
    """The chance for each segment that the view's quality flips between the highest and the middle one."""
    layered: bool = False
    """The buffer holds the whole sphere at the lowest quality. The view is added just before it plays."""


PLAYERS = {
    "stock": Habits(),
    "serial": Habits(serial=True),
    "postloading": Habits(postloads=True),
    "view-only": Habits(skips_hidden=True),
    "zones": Habits(ring=True),
    "adaptive": Habits(switching=0.2),
    "batched": Habits(batch=3),
    "drifting": Habits(drift=2.0),
    "layered": Habits(buffer=3, layered=True),
    "layered-deep": Habits(buffer=8, layered=True),
}


class ScheduledRequest(NamedTuple):
    period: TiledPeriod
    track: Track
    segment_index: int


class RequestRound(NamedTuple):
    """Requests that are made together."""

    time: float
    """Seconds since playback began; -inf before it."""
    asks: list[ScheduledRequest]
    turn: bool = False
    pose: tuple[float, float] = (0.0, 0.0)
    awaited: bool = False
    """The player waits for the replies before it goes on."""
    completes: bool = False
    """With these the segment is whole."""


class RequestSchedule(NamedTuple):
    trace: HeadTrace
    player: str | Habits = "stock"
    fov: FieldOfView = DEFAULT_FOV
    seconds: float = math.inf
    margin: bool = False
    reports_pose: bool = False
    begins_with_visit: bool = False
    """The trace's times count from where the viewer starts, and not from the video's start. For synthetic viewers."""

    @property
    def habits(self) -> Habits:
        return PLAYERS[self.player] if isinstance(self.player, str) else self.player

    def trace_shift(self, begins: float) -> float:
        """The video's time less the trace's, in a visit that begins then. A broadcast's clock runs past any trace."""
        if self.begins_with_visit:
            return begins
        return begins - begins % max(1.0, self.trace.end) if begins > self.trace.end else 0.0

    def rounds(self, period_at: Callable[[int], TiledPeriod | None], segment_index: int) -> Iterator[RequestRound]:
        """From this segment on, in order of time."""
        if period := period_at(segment_index):
            yield from _Playback(self, period_at, period, segment_index).rounds()

    def pose_reports(self, period_at: Callable[[int], TiledPeriod | None], segment_index: int) -> Iterator[PoseReport]:
        """What is sent beside those rounds. Times are as theirs."""
        if self.reports_pose and (period := period_at(segment_index)):
            yield from filter(ReportFilter().takes, _Playback(self, period_at, period, segment_index).pose_samples())

    def poses(self, period: TiledPeriod, segment_index: int) -> Callable[[float], tuple[float, float]]:
        """The head's pose by the seconds since playback began at this segment."""
        return _Playback(self, lambda _: period, period, segment_index).pose_after


class _Playback:
    """Tiles are shared among loaders, each with a buffer of its own. Only a drifting player has more than one."""

    def __init__(
        self,
        script: RequestSchedule,
        period_at: Callable[[int], TiledPeriod | None],
        period: TiledPeriod,
        segment_index: int,
    ) -> None:
        self._script = script
        self._habits = script.habits
        self._period_at = period_at
        self._first_segment_index = segment_index
        self._begins, trace = period.time_of(segment_index), script.trace
        self._shift = script.trace_shift(self._begins)
        self._ends = min(self._begins + script.seconds, self._shift + trace.end + SAMPLE_INTERVAL)
        self._random = random.Random(f"{trace.viewer} {trace.yaw[0]:.3f}")
        loaders = _DRIFTING_LOADERS if self._habits.drift else 1
        self._earlier = [0.0] + [self._random.uniform(0, self._habits.drift) for _ in range(loaders - 1)]
        self._next_segment_indices = [segment_index + 1] * loaders
        self._lowered = [False]
        """For each segment from the first, whether the view is at the middle quality."""
        self._sharp: dict[int, set[int]] = {}
        self._initialized = {period.key}
        self._asked_beside: set[tuple[str, int, int]] = set()

    def rounds(self) -> Iterator[RequestRound]:
        segment_index = self._first_segment_index
        period = self._period_at(segment_index)
        assert period
        yield RequestRound(-math.inf, self._initializations(period), awaited=True)
        starting = [self._segment(period, segment_index, None, self._begins)]
        if self._habits.layered:
            starting += self._view(segment_index, self._begins)
        yield from (each._replace(time=-math.inf, awaited=True) for each in starting)
        while period := self._period(segment_index):
            for moment, action in sorted(self._actions(period, segment_index), key=lambda each: each[0]):
                yield from action(moment)
            self._sharp.pop(segment_index, None)
            segment_index += 1

    def pose_samples(self) -> Iterator[PoseReport]:
        for time in (number * REPORT_SECONDS for number in count()):
            if self._begins + time >= self._ends:
                return
            yield PoseReport(time, self.pose_after(time))

    def pose_after(self, seconds: float) -> tuple[float, float]:
        yaw, pitch = self._script.trace.at(self._begins + seconds - self._shift)
        return round(float(yaw), 1), round(float(pitch), 1)

    def _period(self, segment_index: int) -> TiledPeriod | None:
        period = self._period_at(segment_index)
        watched = period and (
            segment_index == self._first_segment_index or period.time_of(segment_index) < self._ends - _EPSILON
        )
        return period if watched else None

    def _actions(
        self, period: TiledPeriod, playing: int
    ) -> Iterator[tuple[float, Callable[[float], Iterator[RequestRound]]]]:
        """What the player does while this segment plays, each with its moment of the video."""
        habits = self._habits
        start = period.time_of(playing)
        length = period.timing_track.duration(playing)
        if (playing - self._first_segment_index) % habits.batch == 0:
            last = playing + habits.buffer + habits.batch - 1
            for loader, earlier in enumerate(self._earlier):
                further = math.ceil(earlier / length)
                if playing == self._first_segment_index and further:
                    yield start, partial(self._load, loader, last + further - 1)
                yield start + further * length - earlier, partial(self._load, loader, last + further)
        if habits.layered:
            yield start + max(0.0, length - _VIEW_LEAD), partial(self._view, playing + 1)
        if habits.postloads:
            for moment in (start + np.arange(0, length - _EPSILON, SAMPLE_INTERVAL)).tolist():
                yield moment, partial(self._postload, playing)

    def _load(self, loader: int, last: int, moment: float) -> Iterator[RequestRound]:
        while (segment_index := self._next_segment_indices[loader]) <= last and (period := self._period(segment_index)):
            self._next_segment_indices[loader] += 1
            round_ = self._segment(period, segment_index, loader, moment)
            yield round_._replace(awaited=segment_index < last and not self._habits.drift)

    def _segment(self, period: TiledPeriod, segment_index: int, loader: int | None, moment: float) -> RequestRound:
        """One loader's tiles, or all."""
        habits, (pose, in_view) = self._habits, self._look(period, moment)
        asks = [] if period.key in self._initialized else self._initializations(period)
        self._initialized.add(period.key)
        asks += [] if loader else companions_of(period, segment_index, self._asked_beside)
        near = in_view @ period.layout.neighbours if habits.ring else in_view
        tiles = range(len(period.layout))
        for tile in tiles if loader is None else tiles[loader :: len(self._earlier)]:
            if habits.layered:
                quality = 0
            elif in_view[tile]:
                quality = self._view_quality(period, segment_index)
                self._sharp.setdefault(segment_index, set()).add(tile)
            elif near[tile]:
                quality = (period.qualities - 1) // 2
            elif habits.skips_hidden:
                continue
            else:
                quality = 0
            asks.append(ScheduledRequest(period, period.track(tile, quality), segment_index))
        completes = min(self._next_segment_indices) > segment_index and not habits.layered
        return RequestRound(moment - self._begins, asks, pose=pose, completes=completes)

    def _view(self, segment_index: int, moment: float) -> Iterator[RequestRound]:
        if period := self._period(segment_index):
            pose, in_view = self._look(period, moment)
            yield RequestRound(
                moment - self._begins, self._sharpen(period, segment_index, in_view), pose=pose, completes=True
            )

    def _postload(self, playing: int, moment: float) -> Iterator[RequestRound]:
        asks, pose = [], (0.0, 0.0)
        for segment_index in (playing, playing + 1):
            if (
                segment_index in self._sharp
                and segment_index < min(self._next_segment_indices)
                and (period := self._period(segment_index))
            ):
                pose, in_view = self._look(period, moment)
                asks += self._sharpen(period, segment_index, in_view)
        if asks:
            yield RequestRound(moment - self._begins, asks, True, pose)

    def _sharpen(self, period: TiledPeriod, segment_index: int, in_view: Bools) -> list[ScheduledRequest]:
        sharp = self._sharp.setdefault(segment_index, set())
        new = [tile for tile in np.flatnonzero(in_view).tolist() if tile not in sharp]
        sharp.update(new)
        quality = self._view_quality(period, segment_index)
        return [
            ScheduledRequest(period, period.track(tile, quality), segment_index)
            for tile in new
            if len(period.ladders[tile]) > 1
        ]

    def _look(self, period: TiledPeriod, moment: float) -> tuple[tuple[float, float], Bools]:
        script = self._script
        yaw, pitch = script.trace.at(moment - self._shift)
        return (float(yaw), float(pitch)), period.layout.wanted(yaw, pitch, script.fov, script.margin)

    def _view_quality(self, period: TiledPeriod, segment_index: int) -> int:
        while len(self._lowered) <= segment_index - self._first_segment_index:
            self._lowered.append(self._lowered[-1] != (self._random.random() < self._habits.switching))
        return (
            period.qualities // 2 if self._lowered[segment_index - self._first_segment_index] else period.qualities - 1
        )

    def _initializations(self, period: TiledPeriod) -> list[ScheduledRequest]:
        return initializations(period, every_quality=self._habits.ring or bool(self._habits.switching))


def initializations(period: TiledPeriod, *, every_quality: bool = False) -> list[ScheduledRequest]:
    used = [
        *period.default_non_tile_tracks,
        *(track for ladder in period.ladders for track in (ladder if every_quality else (ladder[0], ladder[-1]))),
    ]
    owners = {period.initialization_owners[track.index] for track in used}
    return [
        ScheduledRequest(period, period.tracks[owner], INITIALIZATION)
        for owner in sorted(each for each in owners if each is not None)
    ]


def companions_of(
    period: TiledPeriod, segment_index: int, asked_beside: set[tuple[str, int, int]]
) -> list[ScheduledRequest]:
    """The audio and base segments that play during the segment, and are not among those asked for already."""
    asks = []
    for track in period.default_non_tile_tracks:
        for own in period.segment_indices_beside(track, segment_index):
            if (period.key, track.index, own) not in asked_beside:
                asked_beside.add((period.key, track.index, own))
                asks.append(ScheduledRequest(period, track, own))
    return asks


def segment_of(
    period: TiledPeriod, segment_index: int, qualities: list[int], asked_beside: set[tuple[str, int, int]]
) -> list[ScheduledRequest]:
    """The companions, then the tiles."""
    tiles = [
        ScheduledRequest(period, period.track(tile, quality), segment_index) for tile, quality in enumerate(qualities)
    ]
    return companions_of(period, segment_index, asked_beside) + tiles
