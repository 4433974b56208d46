"""Fitting the predictor to head traces, seen as the edge would see them: through players' requests."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from prediction.admission.account import Account
from prediction.following.forecast import TICK_SECONDS, Timing, forecast
from prediction.following.session import ViewerSession
from prediction.following.tile_layer import TileRequest
from prediction.following.video_state import VideoState
from prediction.offline.reference_video import GRID, ORIGIN_DELAY, reference_video
from prediction.planning.jobs import Window
from prediction.planning.predictor_interface import VideoContext, ViewQuery
from prediction.players.request_schedule import (
    PLAYERS,
    SERIAL_GAP,
    Habits,
    RequestRound,
    RequestSchedule,
    ScheduledRequest,
)
from prediction.predictors.auto.motion import NEAR_VIEW_COLUMN
from prediction.predictors.auto.network import Network, chance, fit, refit_inputs
from prediction.predictors.auto.predictor import FEATURES, OBJECT_FEATURES, Features
from prediction.predictors.seaware.model import Semantics
from prediction.predictors.seaware.sfd import build_sfd
from prediction.predictors.seaware.vosm import build_vosm
from prediction.views.crowd import SLOTS, Crowd
from prediction.views.gaze import NO_GAZE
from tiled_dash.geometry.layout import Layout
from tiled_dash.geometry.sphere import DEFAULT_FOV, Bools, FieldOfView, Floats
from tiled_dash.geometry.traces import SAMPLE_INTERVAL, HeadTrace
from tiled_dash.video import INITIALIZATION, TiledVideo
from tracking_data.object_tracks import ObjectTrack

HIDDEN, EPOCHS = (48, 24), 8
_OBJECT_EPOCHS = 3
_MOST_OBJECT_VIEWERS = 48  # of a video
_LONGEST_SECONDS = 300
_DRIFTING_SECONDS = 100  # of a trace are played by a drifting player, which takes long to simulate
_CASES = 5_000_000  # at most, in 800 MB


class TrainingVideo(NamedTuple):
    """One video's viewers, and its objects if they are known."""

    traces: Sequence[HeadTrace]
    objects: Sequence[ObjectTrack] = ()


class _Setting(NamedTuple):
    player: str | Habits
    layout: Layout = GRID
    segment_duration: float = 1.0
    fov: FieldOfView = DEFAULT_FOV
    pose: bool = False
    margin: bool = False

    @property
    def habits(self) -> Habits:
        return PLAYERS[self.player] if isinstance(self.player, str) else self.player


def _settings(random: np.random.Generator) -> Iterator[_Setting]:
    """The usual set-up, and one of many others so that the model holds for layouts that it never saw."""
    yield from (_Setting("stock"), _Setting("stock"), _Setting("postloading"), _Setting("postloading"))
    yield _Setting("serial") if random.random() < 0.5 else _Setting(random.choice(["stock", "postloading"]), pose=True)
    yield _Setting(Habits(drift=random.choice([0.3, 0.3, 0.6, 1.0, 2.0])))
    for player in ("stock", "postloading" if random.random() < 0.5 else "serial"):
        grid = [(4, 2), (4, 3), (8, 4), (6, 6), (10, 5), (12, 6)][random.integers(6)]
        fov = [DEFAULT_FOV, FieldOfView(90, 90), FieldOfView(110, 100), FieldOfView(85, 60)][random.integers(4)]
        yield _Setting(player, Layout.grid(*grid), random.choice([0.5, 1.0, 1.0, 2.0]), fov, random.random() < 0.15)
    if random.random() < 0.7:  # players that take a block of tiles around the head's direction, or a margin
        layout = Layout.grid(*[(4, 3), (5, 4), (6, 4), (4, 6)][random.integers(4)])
        yield _Setting("stock", layout, fov=FieldOfView(*[(2, 2), (2, 2), (25, 20)][random.integers(3)]), margin=True)


def fit_predictor(
    training_video: Sequence[TrainingVideo], advance: Callable[[float], None] = lambda _: None
) -> Network:
    """`advance` is told of each further share of the work."""
    random = np.random.default_rng(0)
    viewers = sum(len(each.traces) for each in training_video)
    parts = []
    for each in training_video:
        maker = _CaseMaker(each, random)
        for viewer in range(len(each.traces)):
            own = [maker.cases(viewer, setting) for setting in _settings(random)]
            cases = np.concatenate(own)
            parts.append(cases[random.permutation(len(cases))[: _CASES // viewers]])
            advance(0.6 / viewers)
    cases = np.concatenate(parts)
    parts.clear()
    network = fit(cases[:, :-2], _error_of(cases), HIDDEN, EPOCHS, lambda _: advance(0.4 / EPOCHS))
    with_objects = [object_cases(each) for each in training_video if each.objects]
    return fit_to_objects(network, np.concatenate(with_objects)) if any(map(len, with_objects)) else network


def object_cases(training_video: TrainingVideo) -> Floats:
    """Cases that all have side files: for each viewer, in the usual set-up and in one other."""
    random = np.random.default_rng(0)
    maker = _CaseMaker(training_video, random, share_with_objects=1.0)
    parts = []
    for viewer in range(min(len(training_video.traces), _MOST_OBJECT_VIEWERS)):
        usual, *others = _settings(random)
        parts += [maker.cases(viewer, setting) for setting in (usual, others[random.integers(len(others))])]
    return np.concatenate(parts)


def fit_to_objects(network: Network, cases: Floats) -> Network:
    """A copy that learns its use of side files anew, from these cases alone. Without them it answers as before."""
    return refit_inputs(network, OBJECT_FEATURES, cases[:, :-2], _error_of(cases), _OBJECT_EPOCHS)


def _error_of(cases: Floats) -> Callable[[Floats, Any], Floats]:
    truth, weight = cases[:, -2].astype(np.float32), cases[:, -1].astype(np.float32)
    return lambda logit, chosen: (chance(logit) - truth[chosen]) * weight[chosen]


class _CaseMaker:
    def __init__(
        self, training_video: TrainingVideo, random: np.random.Generator, share_with_objects: float = 0.35
    ) -> None:
        self._traces, self._random, self._share_with_objects = training_video.traces, random, share_with_objects
        self._seconds = max(2.0, min(_LONGEST_SECONDS, max(trace.end for trace in training_video.traces)))
        self._crowds: dict[tuple[Layout, float, FieldOfView | None], tuple[TiledVideo, Crowd]] = {}
        # A viewer's VOSM comes from the other half of the viewers.
        self._semantics: list[Semantics] = []
        if training_video.objects:
            sfd = build_sfd(training_video.objects, 1.0)
            halves = (build_vosm(sfd, training_video.traces[half::2], GRID) for half in (1, 0))
            self._semantics = [*(Semantics(sfd, vosm) for vosm in halves), Semantics(sfd)]

    def _context(self, viewer: int, setting: _Setting) -> tuple[TiledVideo, VideoContext]:
        """With none, a few or all of the other viewers; now and then from the wrong time, to teach distrust."""
        key = (setting.layout, setting.segment_duration, setting.fov if setting.margin else None)
        random = self._random
        if key not in self._crowds:
            self._crowds[key] = video, crowd = reference_video(self._seconds, *key[:2]), Crowd()
            for trace in self._traces[:SLOTS]:
                crowd.add_trace(video, trace, key[2] or DEFAULT_FOV, setting.margin)
        video, crowd = self._crowds[key]
        kept = random.random(SLOTS) < random.choice([0, 0.05, 0.25, 1], p=[0.36, 0.08, 0.1, 0.46])
        kept[viewer : viewer + 1] = False
        shift = int(random.integers(20, 60)) if random.random() < 0.06 else 0
        rows = {
            segment_index - shift: np.where(kept, np.frombuffer(row, "<u2", SLOTS), NO_GAZE).astype("<u2").tobytes()
            + row[2 * SLOTS :]
            for segment_index, row in crowd.rows.items()
        }
        semantics = None
        if self._semantics and random.random() < self._share_with_objects:
            semantics = self._semantics[2 if random.random() < 0.3 else viewer % 2]
        return video, VideoContext(video.periods[0], semantics, rows)

    def cases(self, viewer: int, setting: _Setting) -> Floats:
        """[case]: its features, then the truth, then its weight."""
        random, trace = self._random, self._traces[viewer]
        video, context = self._context(viewer, setting)
        cases = list(_cases(video, trace, setting, random))
        queries = [case.query for case in cases]
        if not queries:
            return np.empty((0, FEATURES + 2), np.float16)
        inputs = np.concatenate(
            [Features.of(context, queries[at : at + 64]).in_full() for at in range(0, len(queries), 64)], axis=1
        )
        truth = _truth(trace, setting, cases).ravel()
        # Most tiles are far behind the viewer and stay there. A few of those, weighted up, stand for all.
        odds = np.where((inputs[NEAR_VIEW_COLUMN] < 0.03) & ~truth, 0.15, 1.0) * min(
            1.0, len(GRID) / len(setting.layout)
        )
        kept = random.random(len(truth)) < odds
        return np.vstack([inputs[:, kept], truth[kept], odds.max() / odds[kept]]).T.astype(np.float16)


class _Case(NamedTuple):
    query: ViewQuery
    spans: list[tuple[float, float]]
    """For each window, the moments of the trace that answer it."""


def _requests(
    script: RequestSchedule, video: TiledVideo, first_segment_index: int
) -> Iterator[tuple[float, RequestRound, ScheduledRequest]]:
    """Each request for a tile, with its moment of the video."""
    begins = video.periods[0].time_of(first_segment_index)
    for round_ in script.rounds(video.period_at, first_segment_index):
        for position, ask in enumerate(ask for ask in round_.asks if ask.segment_index != INITIALIZATION):
            # The first segment comes in a rush, before it plays.
            delay = SERIAL_GAP * position if script.habits.serial and round_.time >= 0 else 0.0
            yield begins + max(round_.time, -ORIGIN_DELAY) + delay, round_, ask


def _cases(video: TiledVideo, trace: HeadTrace, setting: _Setting, random: np.random.Generator) -> Iterator[_Case]:
    """The viewer is followed by the code that serves, which is asked for its queries about once a segment."""
    period, length, habits = video.periods[0], setting.segment_duration, setting.habits
    session = ViewerSession(VideoState("", video), video, 0, 0.0, (Account(0),))
    timing = Timing(1, False, ORIGIN_DELAY)
    seconds = _DRIFTING_SECONDS if habits.drift else math.inf
    played = round(min(seconds / length, len(video.segment_indices)))
    first_segment_index = int(random.integers(max(1, len(video.segment_indices) - played)))
    script = RequestSchedule(trace, habits, setting.fov, seconds, setting.margin)
    any_moment = habits.postloads or habits.drift or habits.serial
    ask_at = looked_at = math.inf
    for time, round_, ask in _requests(script, video, first_segment_index):
        if time > looked_at:
            session.update_head(looked_at)
            looked_at = math.inf
        if time > ask_at:
            yield from _case(session, setting, timing, ask_at, trace.end, random)
            ask_at = math.inf
        assert ask.track.tile is not None
        session.note_tile(TileRequest(period, ask.track, ask.track.tile, ask.segment_index, time), timing.patience)
        if setting.pose:
            session.head.note_pose(time, round_.pose)
        looked_at = min(looked_at, time + (TICK_SECONDS if session.tiles.staggered else 0.0))
        if round_.time >= 0 and not round_.turn and ask_at == math.inf:
            ask_at = time + (random.random() * length if any_moment else 0.0)


def _case(
    session: ViewerSession, setting: _Setting, timing: Timing, now: float, end: float, random: np.random.Generator
) -> Iterator[_Case]:
    layer, head, length = session.tiles, session.head, setting.segment_duration
    session.update_head(now)
    if head.view is None:
        return
    needs = forecast(layer, timing, now).needs
    wanted = sorted({(need.start, until) for need in needs for until in (need.end, need.closes)})
    spans = [wanted[at] for at in random.permutation(len(wanted))[:3]]
    if not layer.postloads and not layer.staggered:
        farthest = 9 if random.random() < 0.2 else 6
        aheads = random.integers(2, farthest, size=int(random.random() < 0.5) + setting.margin)
        spans += [(now + ahead * length,) * 2 for ahead in aheads.tolist()]
    if spans := [span for span in spans if span[1] <= end]:
        windows = [Window((start - head.epoch) / length, (until - head.epoch) / length) for start, until in spans]
        history = head.history(layer.newest.period, now if layer.postloads else None)
        if setting.habits.serial:  # it chooses a whole segment's qualities at once
            spans = [((start + 0.01) // length * length,) * 2 for start, _ in spans]
        yield _Case(ViewQuery(head.segment_index, history, windows), spans)


def _truth(trace: HeadTrace, setting: _Setting, cases: Sequence[_Case]) -> Bools:
    moments = np.arange(0, min(trace.end, _LONGEST_SECONDS + 20) + 3 * SAMPLE_INTERVAL, SAMPLE_INTERVAL)
    seen = setting.layout.wanted(*trace.at(moments), setting.fov, setting.margin)
    rows = []
    for start, end in (span for case in cases for span in case.spans):
        first = min(len(seen) - 1, max(0, round(start / SAMPLE_INTERVAL)))
        rows.append(seen[first : max(first + 1, math.ceil(end / SAMPLE_INTERVAL - 1e-6))].any(axis=0))
    return np.array(rows)
