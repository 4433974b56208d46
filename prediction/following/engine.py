"""Follows the viewers of a node, and says when and for what to plan. The edge and the simulator both run this."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import count
from typing import NamedTuple

from prediction.admission.account import Account
from prediction.admission.candidate import Candidate
from prediction.admission.gate import Gate
from prediction.following.burst import Burst
from prediction.following.counting import count_burst
from prediction.following.forecast import BURST_SECONDS, TICK_SECONDS, Timing, plan_time_after_request
from prediction.following.origin_delay import OriginDelay
from prediction.following.poses.planning import PosePlanner
from prediction.following.poses.reported_head import ReportedHead
from prediction.following.scheduler import DueJobs, Scheduler
from prediction.following.session import ViewerSession
from prediction.following.tile_layer import Outcome, TileLayer
from prediction.following.track_cursor import TrackCursor
from prediction.following.video_state import VideoState
from prediction.planning.jobs import Job, Plan
from prediction.predictors import load_predictor
from tiled_dash.cmcd import ClientData
from tiled_dash.url_map import LocatedSegment
from tiled_dash.video import INITIALIZATION, TiledPeriod, TiledVideo, Track

FORGOTTEN_AFTER_SECONDS = 60.0
# Viewers who look about need more than the mean, so each may waste this many times --overfetch while the others waste
# less. One who steers their prefetches by reporting poses gets just their own share.
_LEEWAY = 3
_REPORTERS_ADVANCE_SEGMENTS = 2
MOST_UNWATCHED = 100  # starts prefetched for manifests that no viewer followed; one is forgiven each second
_MOST_HINTS = 256  # that await a plan, for one viewer
_REOPENED_SECONDS = 1.0


class Policy(NamedTuple):
    predictor: str
    horizon: int
    overfetch: float
    origin_bytes_per_second: float = math.inf
    max_viewers: int = 20_000


class Engine:
    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self.gate = Gate(policy.overfetch, policy.origin_bytes_per_second)
        self.delay = OriginDelay()
        self.report_delay = OriginDelay(mean=0.008, deviation=0.0)
        """From a pose report's arrival to its being read."""
        self.sessions: dict[tuple[str, Hashable], ViewerSession] = {}
        self.on_crowd_sample: Callable[[str, int, int, int, int, int], None] | None = None
        """Told of the video, the viewer, and what `Crowd.record` was."""
        self._load_predictor()
        self._scheduler = Scheduler(self.gate, self.delay)
        self._poses = PosePlanner(self._scheduler, self.gate)
        self._audiences: dict[VideoState, set[ViewerSession]] = {}
        self._replans: dict[VideoState, float] = {}
        self._serials = count(1)
        self._unwatched = 0.0

    def _load_predictor(self) -> None:
        predictor = load_predictor(self.policy.predictor)
        self.prefetches = predictor is not None
        self._timing = Timing(self.policy.horizon, bool(predictor and predictor.eager), self.delay.usual_worst)

    def change_policy(self, policy: Policy) -> None:
        """Every viewer is kept, with all that is known of them."""
        self.policy = policy
        self.gate.budget.change(policy.overfetch)
        self.gate.cap.bytes_per_second = policy.origin_bytes_per_second
        self._load_predictor()

    def on_manifest_request(
        self, video: VideoState, now: float, query: str | None = None, tiled: TiledVideo | None = None
    ) -> None:
        """Someone asked for the manifest, or for this version of it: the start of the video is about to be wanted."""
        tiled = tiled or video.tiled
        if not self.prefetches or tiled.manifest.live or tiled.obstacle:
            return
        is_personal = query is not None or tiled is not video.tiled
        # Where players add a signature of their own, nothing can be fetched before they have shown it.
        fresh = is_personal or (now - video.opened_at > _REOPENED_SECONDS and not video.signed)
        if fresh and self._unwatched < MOST_UNWATCHED:
            video.opened_at, self._unwatched = now, self._unwatched + 1
            self._expect_viewer(video, tiled.playable_periods[0], now)
            opener = self._new_session(video, tiled, tiled.playable_periods[0], now)
            opener.query, opener.opening = query, True
            self._plan_tracks(opener, now)

    def on_manifest_update(self, video: VideoState, old: TiledVideo, new: TiledVideo, now: float) -> None:
        """A live manifest has a new version."""
        for session in self._audiences.get(video, ()):
            if session.tiled is old:
                session.tiled = new
        self.replan(video, now)

    def replan(self, video: VideoState, time: float) -> None:
        """What can be fetched for the video's viewers changes at this time."""
        if self.prefetches:
            self._replans[video] = min(time, self._replans.get(video, math.inf))

    def _expect_viewer(self, video: VideoState, period: TiledPeriod, now: float) -> None:
        self.gate.advance(now)
        self.gate.budget.expect(_segment_bytes(video, period))

    def _new_session(self, video: VideoState, tiled: TiledVideo, period: TiledPeriod, now: float) -> ViewerSession:
        advance = (self.policy.horizon + 1) * max(1.0, self.policy.overfetch) * _segment_bytes(video, period)
        return ViewerSession(video, tiled, next(self._serials), now, (Account(advance),))

    def on_requests(
        self, video: VideoState, who: Hashable, burst: Burst, now: float, tiled: TiledVideo | None = None
    ) -> ViewerSession | None:
        """A viewer began these requests, which the engine hears of `now`. `tiled` is their manifest's version."""
        session = self.sessions.get((video.name, who))
        if session is None or session.video is not video:
            if len(self.sessions) >= self.policy.max_viewers:
                return None
            session = self.sessions[video.name, who] = self._new_session(video, video.tiled, burst.period, now)
            self._audiences.setdefault(video, set()).add(session)
            self._unwatched = max(0.0, self._unwatched - 1)
            if now - video.opened_at > FORGOTTEN_AFTER_SECONDS:
                self._expect_viewer(video, burst.period, now)
        session.heard, session.query, session.tiled = now, burst.query, tiled or video.tiled
        video.signed = bool(burst.query) and not burst.period.query
        if burst.segment_index == INITIALIZATION:
            return session
        outcomes = session.note_tiles(burst, self._timing.patience, now)
        if self.prefetches:
            for layer, outcome in outcomes.items():
                self._plan_layer(session, layer, outcome, now)
        for track, began, size, seconds in zip(burst.tracks, burst.began, burst.sizes, burst.seconds, strict=True):
            if track.tile is None:
                cursor = self._follow_track(session, burst.located(track), began, now)
                if size and not burst.period.ladders:
                    cursor.note_transfer(size, seconds, began)
        return session

    def _follow_track(self, session: ViewerSession, located: LocatedSegment, began: float, now: float) -> TrackCursor:
        cursor = session.note_track(located, began)
        # Where tiles are asked for too, their plan will take this along.
        can_wait = session.tiles.segments and next(cursor.pace.forecast(now)).hurried == 0
        self._plan_tracks(session, now + (min(TICK_SECONDS, cursor.pace.wait / 4) if can_wait else BURST_SECONDS))
        return cursor

    def _plan_layer(self, session: ViewerSession, layer: TileLayer, outcome: Outcome, now: float) -> None:
        is_about_to_plan = layer.plan_at <= now + BURST_SECONDS and not layer.newest.complete
        if outcome is Outcome.IGNORED or is_about_to_plan:
            return
        if outcome is Outcome.POSTLOAD:
            time = now + BURST_SECONDS
        else:
            time = plan_time_after_request(layer, self._timing, now, first_of_segment=outcome >= Outcome.NEW_SEGMENT)
        if session.reported and (outcome is not Outcome.POSTLOAD or not session.reported.calibration.trusted):
            self._poses.plan_by(session, time)
        if time >= layer.plan_at:
            return
        if session.is_covered(layer, now):
            session.view_chances = b""
        else:
            layer.plan_at = time
            self._scheduler.reschedule(session)

    def _plan_tracks(self, session: ViewerSession, time: float) -> None:
        if self.prefetches:
            session.tracks_plan_at = min(session.tracks_plan_at, time)
            self._scheduler.reschedule(session)

    def on_playlist_request(self, session: ViewerSession, track: Track, ended: float, now: float) -> None:
        """The viewer fetched the list of this track's segments."""
        if cursor := session.cursor_of(track):
            cursor.note_playlist(track, ended)
            if cursor.pending:
                self._plan_tracks(session, now)

    def on_cmcd(self, session: ViewerSession, burst: Burst, data: ClientData) -> None:
        """What the player said of itself with these requests."""
        if data.pose:
            session.head.note_pose(burst.began[0], data.pose)
        if data.buffer_seconds is not None and burst.segment_index != INITIALIZATION:
            for track in burst.tracks:
                session.note_buffer(burst.located(track), data.buffer_seconds)

    def on_pose_report(
        self,
        session: ViewerSession,
        pose: tuple[float, float],
        arrived: float,
        now: float,
        stamped: float | None = None,
    ) -> bool:
        """The player reported its pose, as at `stamped` by its own clock. False if that is too soon after the last."""
        if not session.tiles.segments:
            return True
        if session.reported is None:
            advance = _REPORTERS_ADVANCE_SEGMENTS * _segment_bytes(session.video, session.tiles.newest.period)
            session.reported, session.accounts = ReportedHead(), (Account(advance),)
        if not session.reported.motion.note(pose, arrived, stamped):
            return False
        if self.prefetches and session.reported.calls_for_plan(session.view_layer, self._timing, now):
            self._poses.plan_by(session, now)
        return True

    def on_hints(self, session: ViewerSession, hints: Iterable[LocatedSegment], now: float) -> None:
        """The player or the origin has said that the viewer will ask for these."""
        session.hints += hints
        del session.hints[:-_MOST_HINTS]
        self._plan_tracks(session, now + BURST_SECONDS)

    def on_replies(self, video: VideoState, session: ViewerSession | None, burst: Burst, now: float) -> None:
        """These requests ended well."""
        period, segment_index = burst.period, burst.segment_index
        entry = video.cache.entry(period, segment_index, video.variant(period, burst.query), now)
        sizes = {track.index: size for track, size in zip(burst.tracks, burst.sizes, strict=True)}
        prefetched = self.gate.on_replies(video, entry, sizes, hit=burst.hit, fetched=burst.fetched)
        if segment_index == INITIALIZATION:
            return
        video.cache.sizes(period).note(sizes)
        if count_burst(video.counters, session, burst, prefetched):
            self.gate.on_viewer_behind()
        if session is None:
            return
        session.accounts[0].add(sum(burst.sizes) * self.policy.overfetch * (1 if session.reported else _LEEWAY))
        layer = session.tiles
        if not burst.hit and layer.staggered and self.prefetches:
            # The forecast was wrong, and tiles that are still to come can profit from knowing it.
            layer.plan_at = min(layer.plan_at, max(now + BURST_SECONDS, layer.planned_at + TICK_SECONDS / 2))
            self._scheduler.reschedule(session)

    def on_prefetch(self, candidate: Candidate, fetched: int, seconds: float, round_trip: float, now: float) -> None:
        """As `Gate.on_prefetch`, for a segment of a known video."""
        self.gate.on_prefetch(candidate, fetched, seconds, round_trip, now)
        period, track, segment_index, _ = candidate.subject
        if fetched:
            self.delay.note(seconds)
            if segment_index != INITIALIZATION:
                candidate.ledger.cache.sizes(period).note({track.index: fetched})

    @property
    def next_due(self) -> float:
        return min(self._scheduler.next_due, min(self._replans.values(), default=math.inf))

    def due(self, now: float, most: int = 256) -> list[DueJobs]:
        """Each job must come back through `on_plans`, whether or not it was planned."""
        self._update_timing(now)
        for video in [video for video, time in self._replans.items() if time <= now]:
            del self._replans[video]
            watching = (session for session in self._audiences.get(video, ()) if session.is_watching(now))
            for session in sorted(watching, key=lambda session: session.serial):
                self._scheduler.plan_everything(session, now)
                self._poses.plan_by(session, now)
        works = self._scheduler.due(self._timing, now, most)
        if self.prefetches:
            return works
        for wishes in (wishes for work in works for wishes in work.wishes):  # scheduled under an earlier policy
            self._scheduler.finish(wishes.session, now, lost=False)
        return []

    @property
    def next_due_from_poses(self) -> float:
        return self._poses.next_due

    def plan_from_poses(self, now: float) -> None:
        if now >= self._poses.next_due:
            self._update_timing(now)
            self._poses.plan(self._timing, now)

    def _update_timing(self, now: float) -> None:
        self.gate.advance(now)
        self._timing = self._timing._replace(
            origin_delay=self.delay.usual_worst,
            price=self.gate.budget.price,
            report_delay=self.report_delay.usual_worst,
        )

    def on_plans(self, work: DueJobs, plans: Sequence[Plan] | None, now: float) -> None:
        """`plans` is None if the planner was lost: its viewers are then planned for again."""
        for position, (job, wishes) in enumerate(zip(work.jobs, work.wishes, strict=True)):
            session = wishes.session
            self._scheduler.finish(session, now, lost=plans is None)
            if plans is None:
                session.head.mark_unrecorded({segment_index for segment_index, _ in job.crowd_samples})
            else:
                wishes.add(plans[position].wanted)
                session.view_chances = plans[position].view_chances or session.view_chances
                self._record_in_crowd(session, job, plans[position], work.period)
            candidates = wishes.candidates(now)
            if plans is not None:
                wishes.note_coverage(job.targets, filter(self.gate.affords, candidates), now)
            self.gate.propose(candidates, now)

    def _record_in_crowd(self, session: ViewerSession, job: Job, plan: Plan, period: TiledPeriod) -> None:
        video, tiles = session.video, len(period.layout)
        _, shift, in_crowd = video.cache.placements.of(period)
        for (own_segment_index, view), gaze in zip(job.crowd_samples if in_crowd else (), plan.gazes, strict=False):
            segment_index = own_segment_index + shift
            if session.crowd_slot is None:
                session.crowd_slot = video.crowd.admit()
            video.crowd.record(session.crowd_slot, segment_index, gaze, view, tiles)
            if self.on_crowd_sample:
                self.on_crowd_sample(video.name, job.viewer, segment_index, gaze, view, tiles)

    def forget_idle(self, now: float) -> None:
        """To be called about once a second."""
        self._unwatched = max(0.0, self._unwatched - 1)
        for key in [key for key, session in self.sessions.items() if now - session.heard > FORGOTTEN_AFTER_SECONDS]:
            del self.sessions[key]
        self._audiences = {}
        for session in self.sessions.values():
            self._audiences.setdefault(session.video, set()).add(session)


def _segment_bytes(video: VideoState, period: TiledPeriod) -> float:
    return video.cache.sizes(period).bytes_per_second(period) * period.segment_duration
