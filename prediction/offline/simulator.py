"""Viewers, a cache and an origin on a simulated clock, around the very engine and planner that serve."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count, groupby
from typing import NamedTuple

from prediction.admission.candidate import Candidate
from prediction.admission.ledger import Ledger
from prediction.following.burst import Burst
from prediction.following.counters import VideoCounters
from prediction.following.engine import Engine, Policy
from prediction.following.scheduler import DueJobs
from prediction.following.video_state import VideoState
from prediction.offline.filling_cache import FillingCache
from prediction.offline.origin_link import OriginLink
from prediction.offline.reference_video import INITIALIZATION_BYTES, ORIGIN_DELAY
from prediction.planning.jobs import Plan
from prediction.planning.planner import PlanningInput, plan
from prediction.planning.predictor_interface import Predictor
from prediction.players.pose_reporting import PoseReport
from prediction.players.request_schedule import SERIAL_GAP, RequestRound, ScheduledRequest
from prediction.predictors import load_predictor
from prediction.predictors.seaware.model import Semantics
from prediction.views.bit_set import BitSet
from prediction.views.crowd import Crowd
from tiled_dash.cmcd import ClientData
from tiled_dash.video import INITIALIZATION, TiledPeriod, TiledVideo, Track

# Seconds, as measured on a lightly loaded node.
_LOGGING = 0.008  # from a request's end until the observer reads of it
PLANNING = 0.012  # from then until the prefetches leave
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


_Key = tuple[SimulatedVideo, Track, int]
_Outcome = tuple[ScheduledRequest, bool, bool]
"""A request, whether it was a hit, and whether it caused a fetch."""


@dataclass(slots=True)
class _Round:
    """Requests that one viewer made together."""

    who: int
    video: SimulatedVideo
    began: float
    told: ClientData | None
    left: int
    misses: int = 0
    on_end: Callable[[], object] = lambda: None


def _likeness(outcome: _Outcome) -> tuple[TiledPeriod, int, bool, bool]:
    ask, hit, is_fetched = outcome
    return ask.period, ask.segment_index, hit, is_fetched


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
    return Simulation(policy, origin_delay, predictor, oracle=oracle).run(visits)


class RoundTime(NamedTuple):
    """How long a viewer waited for the requests that they made together."""

    began: float
    seconds: float
    misses: int


class Simulation:
    def __init__(
        self,
        policy: Policy,
        origin_delay: float | Callable[[float], float] = ORIGIN_DELAY,
        predictor: Predictor | None = None,
        *,
        oracle: bool = False,
        link: OriginLink | None = None,
        cache: FillingCache | None = None,
    ) -> None:
        self.engine = Engine(policy)
        self.rounds: list[RoundTime] = []
        self._delay_at = origin_delay if callable(origin_delay) else lambda _: origin_delay
        self._predictor = predictor or load_predictor(policy.predictor)
        self._oracle, self._link = oracle, link
        self._events: list[tuple[float, int, Callable[[], object]]] = []
        self._order, self._now = count(), 0.0
        self._videos: dict[SimulatedVideo, VideoState] = {}
        self._simulated_videos: dict[Ledger, SimulatedVideo] = {}
        self._waiting: dict[_Key, list[Callable[[], object]]] = {}
        """For each fetch under way, who else waits for it."""
        self._cache = cache or FillingCache()

    @property
    def counters(self) -> VideoCounters:
        return sum((video.counters for video in self._videos.values()), VideoCounters())

    def run(self, visits: Iterable[Visit]) -> VideoCounters:
        for who, visit in enumerate(visits):
            if (simulated_video := visit.simulated_video) not in self._videos:
                video = VideoState(str(who), simulated_video.video, crowd=simulated_video.crowd.copy())
                self._videos[simulated_video], self._simulated_videos[video] = video, simulated_video
            self.at(visit.arrives, partial(self._resume, self._watch(who, visit)))
        engine, link, forgotten = self.engine, self._link, 0.0
        while (
            event_due := min(self._events[0][0] if self._events else math.inf, link.next_end if link else math.inf)
        ) < math.inf:
            due = min(event_due, engine.next_due_from_poses, engine.next_due, engine.gate.next_due)
            self._now = max(self._now, due)
            if link and link.next_end == due:
                link.end_next()
            elif event_due == due:
                heapq.heappop(self._events)[2]()
            elif engine.next_due_from_poses <= self._now:
                engine.plan_from_poses(self._now)
                self._send_prefetches()
            else:
                self._plan()
            if self._now - forgotten > 1:
                engine.forget_idle(forgotten := self._now)
        return self.counters

    def at(self, time: float, event: Callable[[], object]) -> None:
        heapq.heappush(self._events, (max(time, self._now), next(self._order), event))

    def _resume(self, watching: Iterator[float | _Round]) -> None:
        awaited = next(watching, None)
        if isinstance(awaited, _Round):
            awaited.on_end = partial(self._resume, watching)
        elif awaited is not None:
            self.at(awaited, partial(self._resume, watching))

    def _watch(self, who: int, visit: Visit) -> Iterator[float | _Round]:
        """Yields each time, or replies, that the viewer waits for."""
        self.at(
            self._now + _LOGGING,
            lambda: self.engine.on_manifest_request(self._videos[visit.simulated_video], self._now),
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
                replies = self._ask(who, visit, asks, round_)
                if one_by_one or round_.awaited:
                    yield replies
                if one_by_one:
                    yield replies.began + SERIAL_GAP

    def _report_poses(self, who: int, visit: Visit, playing_since: float) -> Iterator[float]:
        for time, pose in visit.pose_reports:
            yield playing_since + time + _LOGGING
            if session := self.engine.sessions.get((self._videos[visit.simulated_video].name, who)):
                self.engine.report_delay.note(_LOGGING)
                self.engine.on_pose_report(session, pose, playing_since + time, self._now)

    def _ask(self, who: int, visit: Visit, asks: Sequence[ScheduledRequest], round_: RequestRound) -> _Round:
        told = ClientData(pose=round_.pose) if visit.tells_pose else None
        replies, hits = _Round(who, visit.simulated_video, self._now, told, len(asks)), []
        is_foreseen = self._oracle and visit.arrives + self._delay_at(self._now) <= self._now
        for ask in asks:
            key = visit.simulated_video, ask.track, ask.segment_index
            if self._cache.look_up(key):
                hits.append((ask, True, False))
            elif is_foreseen and key not in self._waiting:
                hits.append((ask, True, True))
                self._cache.store(key, key[0].size(ask), self._now)
            elif key in self._waiting:
                self._waiting[key].append(partial(self._reply, replies, [(ask, False, False)]))
            else:
                self._fetch(key, ask, partial(self._reply, replies, [(ask, False, True)]))
        replies.misses = len(asks) - len(hits)
        if hits:
            self.at(self._now + _SERVING, partial(self._reply, replies, hits))
        return replies

    def _fetch(self, key: _Key, ask: ScheduledRequest, then: Callable[[], object]) -> None:
        def arrive() -> None:
            self._cache.store(key, key[0].size(ask), self._now)
            for waiting in self._waiting.pop(key):
                waiting()

        def send() -> None:
            assert self._link
            self._link.start(key[0].size(ask), self._now, arrive)

        self._waiting[key] = [then]
        self.at(self._now + self._delay_at(self._now) + _SERVING, send if self._link else arrive)

    def _reply(self, replies: _Round, outcomes: list[_Outcome]) -> None:
        seconds = self._now - replies.began
        self.at(self._now + _LOGGING, partial(self._observe, replies, outcomes, seconds))
        replies.left -= len(outcomes)
        if not replies.left:
            self.rounds.append(RoundTime(replies.began, seconds, replies.misses))
            replies.on_end()

    def _observe(self, replies: _Round, outcomes: list[_Outcome], seconds: float) -> None:
        engine, video, now = self.engine, self._videos[replies.video], self._now
        for (period, segment_index, hit, is_fetched), alike in groupby(outcomes, _likeness):
            asks = [ask for ask, _, _ in alike]
            tracks, sizes = [ask.track for ask in asks], [replies.video.size(ask) for ask in asks]
            times = [replies.began] * len(asks), [seconds] * len(asks)
            mask, fetched = BitSet.of(track.index for track in tracks), sum(sizes) * is_fetched
            burst = Burst(period, segment_index, None, tracks, mask, *times, sizes, hit, fetched)
            session = engine.on_requests(video, replies.who, burst, now)
            if replies.told and session:
                engine.on_cmcd(session, burst, replies.told)
            engine.gate.on_other_traffic(burst.fetched)
            engine.on_replies(video, session, burst, now)
            self._on_heard(replies.video, asks, hit=hit)

    def _on_heard(self, video: SimulatedVideo, asks: list[ScheduledRequest], *, hit: bool) -> None:
        """For a baseline that prefetches without the engine, or a count of one's own."""

    def _plan(self) -> None:
        if self.engine.next_due <= self._now and (works := self.engine.due(self._now)):
            assert self._predictor
            cases = [
                PlanningInput(
                    work.shape, work.sizes, work.jobs, self._simulated_videos[work.video].semantics, work.crowd
                )
                for work in works
            ]
            plans = plan(self._predictor, cases, self.engine.gate.budget.price)
            self.at(self._now + PLANNING, partial(self._take_plans, works, plans))
        self._send_prefetches()

    def _take_plans(self, works: list[DueJobs], plans: list[list[Plan]]) -> None:
        for work, own in zip(works, plans, strict=True):
            self.engine.on_plans(work, own, self._now)
        self._send_prefetches()

    def _send_prefetches(self) -> None:
        for candidate in self.engine.gate.release(self._now):
            ask, video = ScheduledRequest(*candidate.subject[:3]), self._simulated_videos[candidate.ledger]
            key = video, ask.track, ask.segment_index
            if self._cache.look_up(key):
                self._log_prefetch(candidate, 0, self._now)
            elif key in self._waiting:
                self._waiting[key].append(partial(self._log_prefetch, candidate, 0, self._now))
            else:
                self._fetch(key, ask, partial(self._log_prefetch, candidate, video.size(ask), self._now))

    def _log_prefetch(self, candidate: Candidate, fetched: int, sent: float) -> None:
        def observe() -> None:
            self.engine.on_prefetch(candidate, fetched, seconds, self._now - sent, self._now)
            if self.engine.gate.next_due < math.inf:
                self._send_prefetches()

        seconds = self._now - sent
        self.at(self._now + _LOGGING, observe)
