"""From a viewer's cursors, head and quality policy to the jobs that a planner works on."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

from prediction.following.copies import follows_a_head
from prediction.following.forecast import Timing, UpcomingRequests, forecast, is_waiting
from prediction.following.head import InferredView
from prediction.following.qualities import QualityPolicy, SwitchingRates, certain_odds
from prediction.following.session import ViewerSession
from prediction.following.targets import follows_head, odds_by_zone, published, tiles_of
from prediction.following.tile_layer import SAME_MOMENT, TileLayer
from prediction.following.track_cursor import TrackCursor
from prediction.following.wishes import URGENT, Wishes
from prediction.planning.jobs import Job, Target, ViewHistory, Window
from prediction.planning.planner import value_of
from prediction.views.bit_set import BitSet
from tiled_dash.url_map import LocatedSegment
from tiled_dash.video import INITIALIZATION, TiledPeriod, Track

FLOOR_CHANCE = 0.5  # granted to each tile's next segment at its last quality, whatever the predictor says
OPENING_URGENCY = 0.08  # a start is paid for out of a visit that may be short, so only likely tiles are fetched
_LIKELY_BURST = 0.3  # a track is fetched further ahead while a buffer is at least this likely to go on filling
_FURTHER_CHANCE = 0.9  # that a segment after the next is taken at the same quality
_MOVE_CHANCE = 0.6  # that a player moves to the rendition that its playlist request or its throughput points to
_SAMPLES_WORTH_A_JOB = 4  # for the crowd, where nothing else needs a planner
_PARTS_AHEAD = 2  # the transcoder and the rebuilding player need time to work on a part
_OPENING_SEGMENTS = 2  # players ask for this many at once before they play
_MOST_OPENING_INITIALIZATIONS = 256


@dataclass
class _Draft:
    """What is wanted of one Period."""

    wishes: Wishes
    windows: dict[Window, int] = field(default_factory=dict)
    targets: list[Target] = field(default_factory=list)
    crowd_samples: list[tuple[int, int]] = field(default_factory=list)
    needs_head: bool = False

    def window(self, start: float, end: float) -> int:
        return self.windows.setdefault(Window(round(start, 2), round(end, 2)), len(self.windows))


class JobBuilder:
    """Makes one viewer's jobs for one moment, and sets when each of their cursors is planned for next."""

    def __init__(self, session: ViewerSession, timing: Timing, switching: SwitchingRates, now: float) -> None:
        self._session, self._timing, self._switching, self._now = session, timing, switching, now
        self._video, self._tiled = session.video, session.tiled
        self._drafts: dict[TiledPeriod, _Draft] = {}

    def build(self) -> dict[TiledPeriod, tuple[Wishes, Job | None]]:
        """The wishes need no prediction. The job is for the rest, if there is any."""
        session = self._session
        if session.opening:
            return self._opening()
        for hint in session.hints:
            self._expect(hint)
        session.hints.clear()
        session.tracks_plan_at = math.inf
        for cursor in session.tracks.values():
            if cursor.pending:
                self._follow_track(cursor)
        for layer in session.layers:
            if layer.plan_at <= self._now:
                self._follow_layer(layer)
        return {period: (draft.wishes, self._job(period, draft)) for period, draft in self._drafts.items()}

    def _draft(self, period: TiledPeriod) -> _Draft:
        if period not in self._drafts:
            self._drafts[period] = _Draft(Wishes(self._session, period, self._now))
        return self._drafts[period]

    def _held(self, period: TiledPeriod, segment_index: int) -> int:
        variant = self._video.variant(period, self._session.query)
        return self._video.cache.entry(period, segment_index, variant, self._now).held

    def _is_ready(self, track: Track, segment_index: int) -> bool:
        return self._video.availability.is_ready(self._tiled, track, segment_index, self._now)

    def _job(self, period: TiledPeriod, draft: _Draft) -> Job | None:
        if not (draft.targets or draft.crowd_samples):
            return None
        session, head = self._session, self._session.head
        histories = []
        if draft.needs_head:
            quiet_until = self._now if session.view_layer.postloads else None
            if head.has_ring:
                histories.append(head.history(period, quiet_until, with_ring=True))
            histories.append(head.history(period, quiet_until))
        return Job(
            viewer=session.serial,
            segment_index=head.segment_index if histories else 0,
            histories=histories,
            windows=list(draft.windows),
            targets=draft.targets,
            crowd_samples=draft.crowd_samples,
            mobility=1.0 if self._timing.eager else head.mobility,
        )

    def _expect(self, located: LocatedSegment, chance: float = 1.0) -> None:
        period, track, segment_index, _ = located
        if self._is_ready(track, segment_index):
            self._wish(period, segment_index, [track.index], chance)

    def _wish(self, period: TiledPeriod, segment_index: int, tracks: Iterable[int], chance: float) -> None:
        held, value = self._held(period, segment_index), value_of(chance)
        self._draft(period).wishes.add((segment_index, track, value) for track in tracks if not held >> track & 1)

    def _follow_track(self, cursor: TrackCursor) -> None:
        timing, session = self._timing, self._session
        cursor.pending = False
        arrivals = list(islice(cursor.pace.forecast(self._now), timing.horizon))
        reach = timing.lead + SAME_MOMENT + cursor.pace.earliness
        due = sum(
            each.time < arrivals[0].time + reach
            or (each.hurried >= _LIKELY_BURST and each.earliest < arrivals[0].earliest + 2 * reach)
            for each in arrivals
        )
        if timing.eager and cursor.period.ladders:
            due = timing.horizon
        if cursor.track.representation.extension:
            due = max(due, _PARTS_AHEAD)
        following = list(islice(cursor.following(self._tiled), due))
        for ahead, located in enumerate(following):
            self._draft(located.period).wishes.note_deadline(
                located.segment_index, arrivals[min(ahead, len(arrivals) - 1)].time
            )
            self._expect(located, _FURTHER_CHANCE if ahead and not timing.eager else 1.0)
        if moved := cursor.after_move(self._tiled):
            self._expect(moved, _MOVE_CHANCE)
        for _, track, segment_index, _ in following:
            if (appears := self._video.availability.ready_at(self._tiled, track, segment_index)) > self._now:
                cursor.pending, session.tracks_plan_at = True, min(session.tracks_plan_at, appears)

    def _follow_layer(self, layer: TileLayer) -> None:
        session, timing, now = self._session, self._timing, self._now
        if session.is_covered(layer, now):  # the crowd, too, has had the views of those who covered it
            layer.plan_at, session.view_chances = math.inf, b""
            return
        if layer.strides:
            layer.plan_at = math.inf
            self._follow_strides(layer)
            return
        samples_at_once = 1
        if layer is session.view_layer and session.reported and session.reported.in_use:
            # Only the view is kept up, for the crowd and for when the reports stop.
            needs, waiting = list[UpcomingRequests](), is_waiting(layer, timing, now)
            layer.plan_at = layer.newest.latest + timing.patience if waiting else math.inf
            if not self._tiled.manifest.live and self._tiled.period_at(layer.newest.segment_index + 1):
                samples_at_once = _SAMPLES_WORTH_A_JOB
        else:
            needs, layer.plan_at, waiting = forecast(layer, timing, now)
        layer.planned_at = now
        ready, appears = published(session, needs, now)
        layer.plan_at = min(layer.plan_at, appears)
        if layer is session.view_layer:
            cannot_wait = waiting and not layer.staggered and next(layer.pace.forecast(now)).time < now + timing.lead
            session.update_head(now - (timing.patience if layer.staggered else 0.0), guess=cannot_wait)
            if follows_a_head(session):
                is_settled = layer.staggered or not waiting
                self._sample_crowd(session.head.take_unrecorded(settled=is_settled, least=samples_at_once))
        policy = QualityPolicy(layer, self._switching)
        if layer is session.view_layer and not waiting:
            policy.report_switch()
        for period, own in ready.items():
            for need in own:
                self._add_target(layer, period, need, policy)

    def _follow_strides(self, layer: TileLayer) -> None:
        """A tile that goes on by one segment or by two is about as likely to do again what it did last."""
        for tile, cursor in layer.cursors.items():
            if cursor.time < layer.heard - 2 * layer.pace.duration:
                continue
            for stride, chance in ((1, 0.7 if cursor.stride == 1 else 0.3), (2, 0.75)):
                period = self._tiled.period_at(segment_index := cursor.segment.segment_index + stride)
                if period and period.layout == cursor.segment.period.layout:
                    self._expect(LocatedSegment(period, period.track(tile, cursor.quality), segment_index), chance)

    def _sample_crowd(self, views: Iterable[tuple[int, InferredView]]) -> None:
        for segment_index, view in views:
            if (period := self._tiled.period_at(segment_index)) and period.layout == view.layout:
                self._draft(period).crowd_samples.append((segment_index, view.tiles))

    def _add_target(self, layer: TileLayer, period: TiledPeriod, need: UpcomingRequests, policy: QualityPolicy) -> None:
        session, draft = self._session, self._draft(period)
        same_layout = period.layout == layer.newest.period.layout
        tiles = tiles_of(layer, period, need)
        odds = odds_by_zone(session, layer, period, need, policy)
        soon = ever = 0
        if follows_head(session, layer):
            draft.needs_head = True
            start, end, closes = (
                (time - session.head.epoch) / period.segment_duration for time in (need.start, need.end, need.closes)
            )
            if self._timing.eager:
                start = end = closes = need.segment_index - layer.newest.segment_index
            soon, ever = draft.window(start, end), draft.window(start, closes)
        held = self._held(period, need.segment_index)
        draft.wishes.note_deadline(need.segment_index, need.closes)
        draft.targets.append(Target(need.segment_index, tiles, held, soon, ever, need.urgency, odds))
        is_due = need.urgency > URGENT or not layer.pace.is_known
        if same_layout and is_due and not need.postload and not self._timing.eager:
            self._add_floor(layer, period, need, [any(each) for each in zip(*odds, strict=True)])

    def _add_floor(self, layer: TileLayer, period: TiledPeriod, need: UpcomingRequests, in_use: list[bool]) -> None:
        """Each cursor's next segment at its last quality, unless this segment has shown that level to be given up."""
        cursors = ((tile, layer.cursors[tile]) for tile in need.tiles if tile in layer.cursors)
        last = (
            period.track(tile, cursor.quality)
            for tile, cursor in cursors
            if cursor.segment.segment_index == need.segment_index - 1
        )
        self._wish(period, need.segment_index, (track.index for track in last if in_use[track.quality]), FLOOR_CHANCE)

    def _opening(self) -> dict[TiledPeriod, tuple[Wishes, Job | None]]:
        """For a viewer who has asked for nothing yet: what any player needs first, and the likely tiles."""
        self._session.tracks_plan_at = math.inf
        period = self._tiled.playable_periods[0]
        draft = self._draft(period)
        with_files = (track for track in period.non_tile_tracks if not track.representation.is_zero_sized)
        used = [
            *period.base_tracks,
            *with_files,
            *(track for ladder in period.ladders for track in (ladder[0], ladder[-1])),
        ]
        owners = (period.initialization_owners[track.index] for track in used[:_MOST_OPENING_INITIALIZATIONS])
        self._wish(period, INITIALIZATION, (owner for owner in owners if owner is not None), 1.0)
        for track in (*period.default_non_tile_tracks, *period.super_resolution_tracks):
            for segment_index in track.segment_indices[:_OPENING_SEGMENTS]:
                self._expect(LocatedSegment(period, track, segment_index))
        if not period.ladders:
            return {period: (draft.wishes, None)}
        odds = [certain_odds(quality, period.qualities) for quality in (0, period.qualities - 1)]
        if period.timing_track.above_lowest_copy:
            odds[0] = [0.0] * period.qualities  # the background comes from that copy
        urgency = 1.0 if self._timing.eager else OPENING_URGENCY
        for ahead, segment_index in enumerate(period.timing_track.segment_indices[:_OPENING_SEGMENTS], 1):
            window = draft.window(ahead, ahead)
            tiles = BitSet.first(len(period.layout))
            held = self._held(period, segment_index)
            draft.targets.append(Target(segment_index, tiles, held, window, window, urgency, odds))
            if any(odds[0]) and not self._timing.eager:
                self._wish(period, segment_index, (ladder[0].index for ladder in period.ladders), FLOOR_CHANCE)
        job = self._job(period, draft)
        assert job
        before_start = period.timing_track.first_segment_index - 1
        return {period: (draft.wishes, job._replace(segment_index=before_start, histories=[ViewHistory(())]))}
