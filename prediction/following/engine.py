"""Follows the viewers of a node, and says when and for what to plan. The edge and the simulator both run this."""

import heapq
import math
from collections.abc import Callable, Hashable, Sequence
from itertools import count
from typing import NamedTuple

from prediction.following import schedule
from prediction.following.budget import Budget
from prediction.following.origin_delay import OriginDelay
from prediction.following.schedule import Need, Pace
from prediction.following.seats import Seat, Work
from prediction.following.tiers import opening_tiers, tiers_of
from prediction.following.title import Title
from prediction.following.viewer import Viewer
from prediction.jobs import Job, Plan, Terms
from prediction.registry import load_predictor
from tiled_dash.cmcd import ClientData
from tiled_dash.url_map import Located
from tiled_dash.video import INITIALIZATION, Stage

FORGOTTEN_AFTER_SECONDS = 60.0
ORDERS_PER_REQUEST, _MOST_CREDIT = 8, 20_000
MOST_UNWATCHED = 100  # starts prefetched for manifests that no viewer followed; one is forgiven each second
_STRAINED_PRICE = 0.25  # a sharp tile then needs a chance of one in five
_LESSONS_AT_ONCE = 4
_PARTS_AHEAD = 2
_REOPENED_SECONDS = 1.0
_OPENING_SEGMENTS = 2  # players ask for this many at once before they play


class Policy(NamedTuple):
    predictor: str
    horizon: int
    overfetch: float
    origin_bytes_per_second: float = math.inf
    max_viewers: int = 20_000


class Engine:
    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self.budget = Budget(policy.overfetch, policy.origin_bytes_per_second)
        self.delay = OriginDelay()
        self.seats: dict[tuple[str, Hashable], Seat] = {}
        self._predictor = load_predictor(policy.predictor)
        self._pace = Pace(policy.horizon, bool(self._predictor and self._predictor.eager), self.delay.usual_worst)
        self._queue: list[tuple[float, int, Seat]] = []
        self._planning: dict[int, Seat] = {}
        self._serials = count(1)
        self._unwatched = 0.0
        self.strained = False
        """Set while the machine cannot keep up. Fetching ever further ahead would then only make that worse."""
        self.on_lesson: Callable[[str, int, int, int, int, int], None] | None = None
        """Told of the video, the viewer, and what `Crowd.teach` was."""

    def opened(self, title: Title, now: float, query: str | None = None) -> None:
        """Someone asked for the manifest: the start of the video is about to be wanted."""
        # Where players add a signature of their own, nothing can be fetched before they have shown it.
        fresh = query is not None or (now - title.opened_at > _REOPENED_SECONDS and not title.signed)
        fresh &= not self.strained
        if title.video.tiled_stages and not title.video.manifest.live and fresh and self._unwatched < MOST_UNWATCHED:
            title.opened_at, self._unwatched = now, self._unwatched + 1
            self._wake(Seat(title, Viewer(next(self._serials), now, query=query), credit=_MOST_CREDIT), now)
        for seat in self.seats.values() if title.video.manifest.live else ():
            if seat.title is title and seat.viewer.looks:
                self._wake(seat, schedule.first_round_ends(seat.viewer, self._pace))

    def asked(self, title: Title, who: Hashable, located: Located, began: float, now: float) -> Seat | None:
        """A viewer began a request at `began`. The engine hears of it `now`."""
        seat = self.seats.get((title.name, who))
        if seat is None or seat.title is not title:
            if len(self.seats) >= self.policy.max_viewers:
                return None
            seat = self.seats[title.name, who] = Seat(title, Viewer(next(self._serials), now))
            self._unwatched = max(0.0, self._unwatched - 1)
        seat.credit = min(_MOST_CREDIT, seat.credit + ORDERS_PER_REQUEST)
        viewer, (stage, track, step, query) = seat.viewer, located
        viewer.heard, viewer.query, title.signed = now, query, query is not None
        if step == INITIALIZATION:
            return seat
        if track.tile is None:
            described = track.representation
            viewer.companions[described.adaptation_set, described.content_type] = described.id
            if described.part:
                self._follow_part(seat, located, now)
            return seat
        before = viewer.looks[0] if viewer.looks else None
        look = viewer.ask(stage, track, step, began, self._pace.patience)
        if look is not before and look is viewer.looks[0]:
            title.tally.segments += 1
            seat.due = math.inf
            if schedule.is_held_up(viewer, self._pace):
                self._wake(seat, now + schedule.BURST_SECONDS)
        if viewer.skips is not False and not look.postloaded:
            seat.due = math.inf  # each request puts off the end of a first round whose length is unknown
        self._wake(seat, schedule.first_round_ends(viewer, self._pace))
        return seat

    def _follow_part(self, seat: Seat, located: Located, now: float) -> None:
        """A player that takes such parts may ask for no tile at all, so their next segments wait for no look."""
        described, ahead = located.track.representation, 1 if self.strained else _PARTS_AHEAD
        for step in range(located.step + 1, located.step + 1 + ahead):
            stage = seat.title.video.stage_at(step)
            track = stage and described.part and stage.part(described.part.name)
            if stage and track and len(seat.viewer.announced) < 2 * len(stage.layout) + 2 * ahead:
                seat.viewer.announced.append((stage, track, step))
                self._wake(seat, now + schedule.BURST_SECONDS)

    def told(self, title: Title, who: Hashable, data: ClientData, announced: Located | None, began: float) -> None:
        """What the player said of itself with the request just heard of. `announced` is its next one."""
        if (seat := self.seats.get((title.name, who))) is None or not (viewer := seat.viewer).looks:
            return
        if data.pose:
            viewer.tell_pose(began, data.pose)
        if data.buffer_seconds is not None:
            viewer.tell_buffer(data.buffer_seconds, viewer.looks[0].stage.segment_duration)
        if announced and announced.step != INITIALIZATION and len(viewer.announced) < 2 * len(announced.stage.layout):
            viewer.announced.append(announced[:3])
            self._wake(seat, max(began, schedule.first_round_ends(viewer, self._pace)))

    def served(
        self, title: Title, who: Hashable, located: Located, *, hit: bool, size: int, fetched: int, now: float
    ) -> None:
        """A request ended well, having taken `fetched` bytes from the origin."""
        stage, track, step, query = located
        tally, bit = title.tally, 1 << track.index
        entry = title.ledger.entry(stage, step, title.variant(stage, query), now)
        prefetched = bool((entry.fresh | entry.spare) & bit) and not fetched
        if entry.fresh & bit:
            tally.prefetches_used += hit
            tally.prefetches_late += not hit and not fetched
            tally.prefetches_wasted += bool(fetched)
            title.vanished = title.vanished + 1 if fetched else 0
        entry.have |= bit
        entry.asked |= bit
        entry.fresh &= ~bit
        entry.spare &= ~bit
        tally.asked_bytes += size
        tally.origin_bytes += fetched
        self.budget.earn(size)
        if prefetched:
            self.budget.spend(-size)
        elif fetched:
            self.budget.draw(fetched)
        if step == INITIALIZATION:
            return
        title.ledger.sizes(stage).note(track, size)
        if track.tile is None:
            return
        tally.tile_requests += 1
        if track.above_lowest_quality:
            tally.quality_requests += 1
            tally.quality_hits += hit
            tally.plain_hits += hit and not prefetched
        seat = self.seats.get((title.name, who))
        if seat is None or (look := seat.viewer.look_at(step)) is None:
            return
        first = look.quality_of(track.tile)
        look.missed_tiles |= (not hit) << track.tile
        if look.postloaded >> track.tile & 1 if first is None else track.quality > first:
            tally.turn_requests += 1
            tally.turn_hits += hit
        elif not hit:
            tally.segment_misses += not look.missed
            look.missed = True
            if not look.complete and schedule.is_serial(seat.viewer, self._pace):
                self._wake(seat, now)

    def warmed(self, title: Title, located: Located, fetched: int, now: float) -> None:
        """A prefetch took `fetched` bytes from the origin, and the cache has them."""
        stage, track, step, query = located
        variant, bit = title.variant(stage, query), 1 << track.index
        entry = title.ledger.entry(stage, step, variant, now)
        title.tally.origin_bytes += fetched
        self.budget.spend(fetched)
        entry.have |= bit
        if entry.asked & bit:
            title.tally.prefetches_late += 1
        else:
            entry.fresh |= bit
            title.ledger.await_viewer(stage, step, variant, now)
        if step != INITIALIZATION:
            title.ledger.sizes(stage).note(track, fetched)

    def _wake(self, seat: Seat, time: float) -> None:
        if time < seat.due and self._predictor:
            seat.due = time
            heapq.heappush(self._queue, (time, next(self._serials), seat))

    @property
    def next_due(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def due(self, now: float, most: int = 256) -> list[Work]:
        """Each job must come back through `planned`, whether or not it was planned."""
        self.budget.advance(now)
        horizon = 1 if self.strained else self.policy.horizon
        self._pace = self._pace._replace(horizon=horizon, origin_delay=self.delay.usual_worst, strained=self.strained)
        works: dict[Stage, Work] = {}
        while self._queue and self._queue[0][0] <= now and most:
            time, _, seat = heapq.heappop(self._queue)
            if time != seat.due or seat.planning:
                continue
            seat.due = math.inf
            if now < (resumes := seat.title.held_until):
                if seat.viewer.looks and resumes - now < seat.viewer.looks[0].stage.segment_duration:
                    self._wake(seat, resumes)
                continue
            make = self._jobs if seat.viewer.looks else self._announced if seat.viewer.announced else self._opening
            for stage, job in make(seat, now):
                works.setdefault(stage, Work(seat.title, stage, [])).jobs.append(job._replace(credit=seat.credit))
                seat.planning += 1
                self._planning[job.viewer] = seat
            most -= 1
        return list(works.values())

    def terms(self, works: Sequence[Work]) -> Terms:
        jobs = sum(len(work.jobs) for work in works)
        return Terms(
            self.policy.predictor,
            max(self.budget.price, _STRAINED_PRICE * self.strained),
            self.budget.headroom / max(1, jobs),
        )

    def _opening(self, seat: Seat, now: float) -> list[tuple[Stage, Job]]:
        stage = seat.title.video.tiled_stages[0]
        sizes = seat.title.ledger.sizes(stage).estimate()[stage.track_table]
        self.budget.expect(sizes.mean(axis=1).sum() / stage.segment_duration)
        steps = stage.clock.steps[:_OPENING_SEGMENTS]
        needs = [Need.at(step, ahead) for ahead, step in enumerate(steps, 1)]
        return [(stage, seat.title.job(seat.viewer, steps[0] - 1, stage, opening_tiers(stage), needs, now))]

    def _announced(self, seat: Seat, now: float) -> list[tuple[Stage, Job]]:
        stages = {stage: step for stage, _, step in seat.viewer.announced}
        jobs = [(stage, seat.title.job(seat.viewer, step, stage, [], [], now)) for stage, step in stages.items()]
        seat.viewer.announced.clear()
        return jobs

    def _jobs(self, seat: Seat, now: float) -> list[tuple[Stage, Job]]:
        viewer, video, look = seat.viewer, seat.title.video, seat.viewer.looks[0]
        if (tick := schedule.next_tick(viewer, self._pace, now)) is not None:
            self._wake(seat, tick)
        by_stage: dict[Stage, list[Need]] = {}
        for need in schedule.needs(viewer, self._pace, now):
            if (stage := video.stage_at(need.step)) is None:
                continue
            if video.available(stage.clock, need.step, now):
                by_stage.setdefault(stage, []).append(need)
            elif need.step == look.step + 1 and (ready := video.available_from(stage.clock, need.step)) > now:
                self._wake(seat, ready)
        lessons: dict[Stage, list[tuple[int, int]]] = {}
        over = schedule.first_round_ends(viewer, self._pace) <= now
        for each, reading in reversed(viewer.readings(_LESSONS_AT_ONCE)[0 if over else 1 :]):
            if (
                not each.taught
                and reading.inner
                and (own := video.stage_at(each.step))
                and own.layout == each.stage.layout
            ):
                lessons.setdefault(own, []).append((each.step, reading.inner))
            each.taught = True
        for stage in [*lessons, *(video.stage_at(step) for _, _, step in viewer.announced)]:
            if stage:
                by_stage.setdefault(stage, [])
        jobs = []
        for stage, needs in by_stage.items():
            job = seat.title.job(viewer, look.step, stage, tiers_of(viewer, stage, now) if needs else [], needs, now)
            jobs.append((stage, job._replace(lessons=lessons.get(stage, ()))))
        viewer.announced.clear()
        return jobs

    def planned(self, work: Work, plans: Sequence[Plan] | None, now: float) -> None:
        """`plans` is None if the planner was lost: its viewers are then planned for again."""
        title, stage = work.title, work.stage
        sizes = work.sizes if self.budget.headroom < math.inf else None
        for position, job in enumerate(work.jobs):
            seat = self._planning[job.viewer]
            seat.planning -= 1
            if plans is not None:
                variant, plan = title.variant(stage, job.query), plans[position]
                for step, track in plan.orders:
                    title.ledger.entry(stage, step, variant, now).have |= 1 << track
                    if sizes is not None and step != INITIALIZATION:
                        self.budget.draw(sizes[track])
                seat.credit -= len(plan.orders)
                title.tally.prefetches_issued += len(plan.orders)
                seat.outlook = plan.outlook or seat.outlook
                for (step, view), gaze in zip(job.lessons, plan.gazes, strict=False):
                    seat.slot = title.crowd.admit() if seat.slot is None else seat.slot
                    title.crowd.teach(seat.slot, step, gaze, view, len(stage.layout))
                    if self.on_lesson:
                        self.on_lesson(title.name, job.viewer, step, gaze, view, len(stage.layout))
            if not seat.planning:
                del self._planning[job.viewer]
                again = now if plans is None and seat.viewer.looks and now - seat.viewer.heard < 2 else seat.due
                if again <= now:
                    seat.due = math.inf
                    self._wake(seat, again)

    def forget_idle(self, now: float) -> None:
        """To be called about once a second."""
        self._unwatched = max(0.0, self._unwatched - 1)
        for key in [key for key, seat in self.seats.items() if now - seat.viewer.heard > FORGOTTEN_AFTER_SECONDS]:
            del self.seats[key]
