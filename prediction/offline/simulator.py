"""Viewers, a cache and an origin on a simulated clock, around the very engine and planner that serve."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import NamedTuple

from prediction.following.counters import VideoCounters
from prediction.following.engine import Engine, Policy
from prediction.following.scheduler import DueJobs
from prediction.following.video_state import VideoState
from prediction.offline.reference_video import INITIALIZATION_BYTES, ORIGIN_DELAY
from prediction.planning.jobs import Plan
from prediction.planning.planner import PlanningInput, plan
from prediction.planning.predictor_interface import Predictor, VideoContext
from prediction.players.pose_reporting import PoseReport
from prediction.players.request_schedule import SERIAL_GAP, RequestRound, ScheduledRequest
from prediction.predictors import load_predictor
from prediction.predictors.seaware.model import Semantics
from prediction.views.crowd import Crowd
from tiled_dash.cmcd import ClientData
from tiled_dash.url_map import LocatedSegment
from tiled_dash.video import INITIALIZATION, TiledVideo, Track

# Seconds, as measured on a lightly loaded node.
_LOGGING = 0.008  # from a request's end until the observer reads of it
_PLANNING = 0.012  # from then until the prefetches leave
_SERVING = 0.002


@dataclass(eq=False)
class SimulatedVideo:
    """A video with a cache and a crowd of its own."""

    video: TiledVideo
    semantics: Semantics | None = None
    crowd: Crowd = field(default_factory=Crowd)
    sizes: Mapping[tuple[int, int, int], int] = field(default_factory=dict)
    """By Period, track and segment. Where none is given, the manifest's bandwidth is believed."""

    def size(self, ask: ScheduledRequest) -> int:
        known = self.sizes.get((ask.period.index, ask.track.index, ask.segment_index))
        return known or (INITIALIZATION_BYTES if ask.segment_index == INITIALIZATION else _stated_size(ask.track))


class Visit(NamedTuple):
    simulated_video: SimulatedVideo
    arrives: float
    rounds: Sequence[RequestRound]
    serial: bool = False
    tells_pose: bool = False
    """With each tile request."""
    pose_reports: Sequence[PoseReport] = ()


def _stated_size(track: Track) -> int:
    return max(1, round(track.representation.bandwidth * track.segments.timeline.usual_duration / 8))


def simulate(
    visits: Iterable[Visit],
    policy: Policy,
    origin_delay: float | Callable[[float], float] = ORIGIN_DELAY,
    predictor: Predictor | None = None,
    *,
    oracle: bool = False,
) -> VideoCounters:
    """The cache starts cold and never fills. The oracle fetches just what will be asked for, just in time.

    The origin's delay may be given as a function of the time.
    """
    delay_at = origin_delay if callable(origin_delay) else lambda _: origin_delay
    return _Simulation(policy, delay_at, predictor or load_predictor(policy.predictor), oracle).run(visits)


class _Simulation:
    def __init__(
        self, policy: Policy, delay_at: Callable[[float], float], predictor: Predictor | None, oracle: bool
    ) -> None:
        self._engine = Engine(policy)
        self._delay_at = delay_at
        self._predictor = predictor
        self._oracle = oracle
        self._events: list[tuple[float, int, Callable[[], object]]] = []
        self._order, self._now = count(), 0.0
        self._videos: dict[SimulatedVideo, VideoState] = {}
        self._simulated_videos: dict[VideoState, SimulatedVideo] = {}
        self._ready: dict[tuple[SimulatedVideo, Track, int], float] = {}

    @property
    def _delay(self) -> float:
        return self._delay_at(self._now)

    def run(self, visits: Iterable[Visit]) -> VideoCounters:
        for who, visit in enumerate(visits):
            if (simulated_video := visit.simulated_video) not in self._videos:
                video = self._videos[simulated_video] = VideoState(
                    str(who), simulated_video.video, crowd=simulated_video.crowd.copy()
                )
                self._simulated_videos[video] = simulated_video
            self._at(visit.arrives, partial(self._resume, self._watch(who, visit)))
        forgotten = 0.0
        while self._events:
            if self._engine.next_due_from_poses < min(self._engine.next_due + 1e-9, self._events[0][0]):
                self._now = max(self._now, self._engine.next_due_from_poses)
                self._warm(self._engine.due_from_poses(self._now))
            elif self._engine.next_due < self._events[0][0]:
                self._now = max(self._now, self._engine.next_due)
                self._plan()
            else:
                self._now, _, event = heapq.heappop(self._events)
                event()
            if self._now - forgotten > 1:
                self._engine.forget_idle(forgotten := self._now)
        return sum((video.counters for video in self._simulated_videos), VideoCounters())

    def _at(self, time: float, event: Callable[[], object]) -> None:
        heapq.heappush(self._events, (max(time, self._now), next(self._order), event))

    def _resume(self, watching: Iterator[float]) -> None:
        if (time := next(watching, None)) is not None:
            self._at(time, partial(self._resume, watching))

    def _watch(self, who: int, visit: Visit) -> Iterator[float]:
        """Yields each time that the viewer waits for."""
        self._at(
            self._now + _LOGGING,
            lambda: self._engine.on_manifest_request(self._videos[visit.simulated_video], self._now),
        )
        playing_since = None
        for round_ in visit.rounds:
            if round_.time > -math.inf:
                if playing_since is None:
                    playing_since = self._now
                    self._resume(self._report_poses(who, visit, playing_since))
                yield playing_since + round_.time
            one_by_one = visit.serial and round_.asks[0].segment_index != INITIALIZATION
            for asks in [[ask] for ask in round_.asks] if one_by_one else [round_.asks]:
                ended = self._ask(who, visit, asks, round_)
                if one_by_one or round_.awaited:
                    yield max(ended, self._now + SERIAL_GAP * one_by_one)

    def _report_poses(self, who: int, visit: Visit, playing_since: float) -> Iterator[float]:
        for time, pose in visit.pose_reports:
            yield playing_since + time + _LOGGING
            if session := self._engine.sessions.get((self._videos[visit.simulated_video].name, who)):
                self._engine.report_delay.note(_LOGGING)
                self._engine.on_pose_report(session, pose, playing_since + time, self._now)

    def _ask(self, who: int, visit: Visit, asks: Sequence[ScheduledRequest], round_: RequestRound) -> float:
        """When the last reply ends."""
        now, by_end = self._now, dict[float, list[tuple[ScheduledRequest, bool, bool]]]()
        for ask in asks:
            key = visit.simulated_video, ask.track, ask.segment_index
            if fetched := key not in self._ready:
                self._ready[key] = (visit.arrives if self._oracle else now) + self._delay
            hit = self._ready[key] <= now
            by_end.setdefault(now + _SERVING + (0 if hit else self._delay), []).append((ask, hit, fetched))
        told = ClientData(pose=round_.pose) if visit.tells_pose else None
        for end, outcomes in by_end.items():
            self._at(end + _LOGGING, partial(self._observe, who, visit.simulated_video, outcomes, now, told))
        return max(by_end, default=now)

    def _observe(
        self,
        who: int,
        simulated_video: SimulatedVideo,
        outcomes: list[tuple[ScheduledRequest, bool, bool]],
        began: float,
        told: ClientData | None,
    ) -> None:
        engine, video = self._engine, self._videos[simulated_video]
        for ask, hit, fetched in outcomes:
            located, size = LocatedSegment(*ask), simulated_video.size(ask)
            session = engine.on_request(video, who, located, began, self._now)
            if told and session:
                engine.on_cmcd(session, located, told, began)
            engine.on_reply(video, who, located, hit=hit, size=size, fetched=size * fetched, now=self._now)

    def _plan(self) -> None:
        limits = self._engine.limits(works := self._engine.due(self._now))
        contexts = (
            VideoContext(work.period, self._simulated_videos[work.video].semantics, work.crowd) for work in works
        )
        cases = [PlanningInput(context, work.sizes, work.jobs) for context, work in zip(contexts, works, strict=True)]
        assert self._predictor
        for work, plans in zip(works, plan(self._predictor, cases, limits), strict=True):
            self._at(self._now + _PLANNING, partial(self._prefetch, work, plans))

    def _prefetch(self, work: DueJobs, plans: list[Plan]) -> None:
        self._engine.on_plans(work, plans, self._now)
        video, _, period, _ = work
        self._warm(
            [
                (video, LocatedSegment(period, period.tracks[track], segment_index))
                for own in plans
                for segment_index, track in own.orders
            ]
        )

    def _warm(self, orders: Iterable[tuple[VideoState, LocatedSegment]]) -> None:
        started, delay = [], self._delay + _SERVING
        for video, located in orders:
            if (key := (self._simulated_videos[video], located.track, located.segment_index)) not in self._ready:
                self._ready[key] = self._now + delay
                started.append((video, located))

        def finish() -> None:
            for video, located in started:
                self._engine.on_prefetch(
                    video, located, self._simulated_videos[video].size(ScheduledRequest(*located[:3])), self._now
                )
                self._engine.delay.note(delay)

        if started:
            self._at(self._now + delay + _LOGGING, finish)
