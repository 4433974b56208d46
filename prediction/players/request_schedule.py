"""What the reference players ask for, and when. The headless player and the simulator both follow this."""

import math
import random
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from prediction.players.habits import PLAYERS, Habits
from prediction.players.pose_reporting import REPORT_SECONDS, PoseReport, ReportFilter
from tiled_dash.geometry.sphere import DEFAULT_FOV, Bools, FieldOfView
from tiled_dash.geometry.traces import SAMPLE_INTERVAL, HeadTrace
from tiled_dash.video import INITIALIZATION, Stage, Track

SERIAL_GAP = 0.021  # seconds between the requests of GPAC's player, as recorded
_VIEW_LEAD = 0.5  # seconds before it plays that a layered player asks for the view
_DRIFTING_LOADERS = 24
_EPSILON = 1e-6


class Ask(NamedTuple):
    stage: Stage
    track: Track
    step: int


class Round(NamedTuple):
    """Requests that are made together."""

    time: float
    """Seconds since playback began; -inf before it."""
    asks: list[Ask]
    turn: bool = False
    pose: tuple[float, float] = (0.0, 0.0)
    awaited: bool = False
    """The player waits for the replies before it goes on."""
    completes: bool = False
    """With these the segment is whole."""


class Script(NamedTuple):
    trace: HeadTrace
    player: str | Habits = "stock"
    fov: FieldOfView = DEFAULT_FOV
    seconds: float = math.inf
    margin: bool = False
    reports_pose: bool = False

    @property
    def habits(self) -> Habits:
        return PLAYERS[self.player] if isinstance(self.player, str) else self.player

    def rounds(self, stage_at: Callable[[int], Stage | None], step: int) -> Iterator[Round]:
        """From this step on, in order of time."""
        if stage := stage_at(step):
            yield from _Playback(self, stage_at, stage, step).rounds()

    def pose_reports(self, stage_at: Callable[[int], Stage | None], step: int) -> Iterator[PoseReport]:
        """What is sent beside those rounds. Times are as theirs."""
        if self.reports_pose and (stage := stage_at(step)):
            yield from filter(ReportFilter().takes, _Playback(self, stage_at, stage, step).looks())

    def poses(self, stage: Stage, step: int) -> Callable[[float], tuple[float, float]]:
        """The head's pose by the seconds since playback began at this step."""
        return _Playback(self, lambda _: stage, stage, step).pose_after


class _Playback:
    """Tiles are shared among loaders, each with a buffer of its own. Only a drifting player has more than one."""

    def __init__(self, script: Script, stage_at: Callable[[int], Stage | None], stage: Stage, step: int) -> None:
        self._script, self._habits, self._stage_at, self._first_step = script, script.habits, stage_at, step
        self._begins, trace = stage.time_of(step), script.trace
        # A broadcast's clock runs past any trace.
        self._shift = self._begins - self._begins % max(1.0, trace.end) if self._begins > trace.end else 0.0
        self._ends = min(self._begins + script.seconds, self._shift + trace.end + SAMPLE_INTERVAL)
        self._random = random.Random(f"{trace.viewer} {trace.yaw[0]:.3f}")
        loaders = _DRIFTING_LOADERS if self._habits.drift else 1
        self._earlier = [0.0] + [self._random.uniform(0, self._habits.drift) for _ in range(loaders - 1)]
        self._next_steps = [step + 1] * loaders
        self._lowered = [False]
        """For each step from the first, whether the view is at the middle quality."""
        self._sharp: dict[int, set[int]] = {}
        self._initialized = {stage.key}
        self._asked_beside: set[tuple[str, int, int]] = set()

    def rounds(self) -> Iterator[Round]:
        step = self._first_step
        stage = self._stage_at(step)
        assert stage
        yield Round(-math.inf, self._initializations(stage), awaited=True)
        starting = [self._segment(stage, step, None, self._begins)]
        if self._habits.layered:
            starting += self._view(step, self._begins)
        yield from (each._replace(time=-math.inf, awaited=True) for each in starting)
        while stage := self._stage(step):
            for moment, action in sorted(self._actions(stage, step), key=lambda each: each[0]):
                yield from action(moment)
            self._sharp.pop(step, None)
            step += 1

    def looks(self) -> Iterator[PoseReport]:
        for time in (number * REPORT_SECONDS for number in count()):
            if self._begins + time >= self._ends:
                return
            yield PoseReport(time, self.pose_after(time))

    def pose_after(self, seconds: float) -> tuple[float, float]:
        yaw, pitch = self._script.trace.at(self._begins + seconds - self._shift)
        return round(float(yaw), 1), round(float(pitch), 1)

    def _stage(self, step: int) -> Stage | None:
        stage = self._stage_at(step)
        watched = stage and (step == self._first_step or stage.time_of(step) < self._ends - _EPSILON)
        return stage if watched else None

    def _actions(self, stage: Stage, playing: int) -> Iterator[tuple[float, Callable[[float], Iterator[Round]]]]:
        """What the player does while this step plays, each with its moment of the video."""
        habits, start, length = self._habits, stage.time_of(playing), stage.clock.duration(playing)
        if (playing - self._first_step) % habits.batch == 0:
            last = playing + habits.buffer + habits.batch - 1
            for loader, earlier in enumerate(self._earlier):
                further = math.ceil(earlier / length)
                if playing == self._first_step and further:
                    yield start, partial(self._load, loader, last + further - 1)
                yield start + further * length - earlier, partial(self._load, loader, last + further)
        if habits.layered:
            yield start + max(0.0, length - _VIEW_LEAD), partial(self._view, playing + 1)
        if habits.postloads:
            for moment in (start + np.arange(0, length - _EPSILON, SAMPLE_INTERVAL)).tolist():
                yield moment, partial(self._postload, playing)

    def _load(self, loader: int, last: int, moment: float) -> Iterator[Round]:
        while (step := self._next_steps[loader]) <= last and (stage := self._stage(step)):
            self._next_steps[loader] += 1
            round_ = self._segment(stage, step, loader, moment)
            yield round_._replace(awaited=step < last and not self._habits.drift)

    def _segment(self, stage: Stage, step: int, loader: int | None, moment: float) -> Round:
        """One loader's tiles, or all."""
        habits, (pose, in_view) = self._habits, self._look(stage, moment)
        asks = [] if stage.key in self._initialized else self._initializations(stage)
        self._initialized.add(stage.key)
        asks += [] if loader else companions_of(stage, step, self._asked_beside)
        near = in_view @ stage.layout.neighbours if habits.ring else in_view
        tiles = range(len(stage.layout))
        for tile in tiles if loader is None else tiles[loader :: len(self._earlier)]:
            if habits.layered:
                quality = 0
            elif in_view[tile]:
                quality = self._view_quality(stage, step)
                self._sharp.setdefault(step, set()).add(tile)
            elif near[tile]:
                quality = (stage.qualities - 1) // 2
            elif habits.skips_hidden:
                continue
            else:
                quality = 0
            asks.append(Ask(stage, stage.track(tile, quality), step))
        completes = min(self._next_steps) > step and not habits.layered
        return Round(moment - self._begins, asks, pose=pose, completes=completes)

    def _view(self, step: int, moment: float) -> Iterator[Round]:
        if stage := self._stage(step):
            pose, in_view = self._look(stage, moment)
            yield Round(moment - self._begins, self._sharpen(stage, step, in_view), pose=pose, completes=True)

    def _postload(self, playing: int, moment: float) -> Iterator[Round]:
        asks, pose = [], (0.0, 0.0)
        for step in (playing, playing + 1):
            if step in self._sharp and step < min(self._next_steps) and (stage := self._stage(step)):
                pose, in_view = self._look(stage, moment)
                asks += self._sharpen(stage, step, in_view)
        if asks:
            yield Round(moment - self._begins, asks, True, pose)

    def _sharpen(self, stage: Stage, step: int, in_view: Bools) -> list[Ask]:
        sharp = self._sharp.setdefault(step, set())
        new = [tile for tile in np.flatnonzero(in_view).tolist() if tile not in sharp]
        sharp.update(new)
        quality = self._view_quality(stage, step)
        return [Ask(stage, stage.track(tile, quality), step) for tile in new if len(stage.ladders[tile]) > 1]

    def _look(self, stage: Stage, moment: float) -> tuple[tuple[float, float], Bools]:
        script = self._script
        yaw, pitch = script.trace.at(moment - self._shift)
        return (float(yaw), float(pitch)), stage.layout.wanted(yaw, pitch, script.fov, script.margin)

    def _view_quality(self, stage: Stage, step: int) -> int:
        while len(self._lowered) <= step - self._first_step:
            self._lowered.append(self._lowered[-1] != (self._random.random() < self._habits.switching))
        return stage.qualities // 2 if self._lowered[step - self._first_step] else stage.qualities - 1

    def _initializations(self, stage: Stage) -> list[Ask]:
        return initializations(stage, every_quality=self._habits.ring or bool(self._habits.switching))


def initializations(stage: Stage, *, every_quality: bool = False) -> list[Ask]:
    used = [
        *stage.usual_companions,
        *(track for ladder in stage.ladders for track in (ladder if every_quality else (ladder[0], ladder[-1]))),
    ]
    owners = {stage.initializers[track.index] for track in used}
    return [
        Ask(stage, stage.tracks[owner], INITIALIZATION) for owner in sorted(each for each in owners if each is not None)
    ]


def companions_of(stage: Stage, step: int, asked_beside: set[tuple[str, int, int]]) -> list[Ask]:
    """The audio and base segments that play during the step, and are not among those asked for already."""
    asks = []
    for track in stage.usual_companions:
        for own in stage.steps_beside(track, step):
            if (stage.key, track.index, own) not in asked_beside:
                asked_beside.add((stage.key, track.index, own))
                asks.append(Ask(stage, track, own))
    return asks


def segment_of(stage: Stage, step: int, qualities: list[int], asked_beside: set[tuple[str, int, int]]) -> list[Ask]:
    """The companions, then the tiles."""
    tiles = [Ask(stage, stage.track(tile, quality), step) for tile, quality in enumerate(qualities)]
    return companions_of(stage, step, asked_beside) + tiles
