"""Where a viewer's head is: one estimate in wall-clock time, whichever segments the requests were for."""

import math
from collections import deque
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from prediction.following.tile_layer import SAME_MOMENT, TileLayer
from prediction.planning.jobs import ViewHistory, ViewSample
from prediction.views.bit_set import EMPTY, BitSet
from prediction.views.gaze import ViewEvidence
from tiled_dash.geometry.layout import Layout, pack_tiles, shares, unpack_tiles
from tiled_dash.video import TiledPeriod

VIEWS_KEPT, SAMPLES_SENT = 12, 5
FRESH_SECONDS = 0.6  # of a segment's duration: an older request says where the head was, not where it is
_MOST_GUESSED = 0.34  # of the tiles
_STILL_SECONDS = 5.0  # of stillness, and as many again for each earlier turn, halve the chance of a change
_SMALLEST_VIEW = 0.06  # of the picture; a player that takes less, and always the same, follows no head


class InferredView(NamedTuple):
    layout: Layout
    time: float
    tiles: BitSet
    raised: BitSet
    """With the ring around it, for a player that has one."""
    stale: BitSet
    """The tiles that no recent request speaks of. They are taken to be as they were."""


@dataclass(slots=True)
class _Interval:
    """The views while one segment plays."""

    segment_index: int
    """The crowd's segment: that of the segment which plays next."""
    began: float
    first: InferredView
    latest: InferredView
    recorded: bool = False


class Head:
    def __init__(self) -> None:
        self._intervals: deque[_Interval] = deque(maxlen=VIEWS_KEPT)
        """Newest first."""
        self._postloads: deque[tuple[float, Layout, int]] = deque(maxlen=96)
        self._poses: deque[tuple[float, tuple[int, int]]] = deque(maxlen=64)
        self._still_since = math.inf
        self._turns = 0

    @property
    def view(self) -> InferredView | None:
        return self._intervals[0].latest if self._intervals else None

    @property
    def has_ring(self) -> bool:
        view = self.view
        return view is not None and view.raised != view.tiles

    @property
    def segment_index(self) -> int:
        return self._intervals[0].segment_index

    @property
    def epoch(self) -> float:
        """The time from which a history's and a job's times are counted."""
        return self._intervals[0].began

    @property
    def mobility(self) -> float:
        """How far to believe a predictor that the view will change. Some players' choices ignore the head."""
        if (view := self.view) is None:
            return 1.0
        if len(self._intervals) > 1 and view.tiles != self._intervals[1].latest.tiles:
            return 1.0
        if not self._turns and len(view.tiles) == 1 and len(view.layout) * _SMALLEST_VIEW > 1:
            return 0.0
        still = max(0.0, view.time - self._still_since)
        return 1 / (1 + (still / (_STILL_SECONDS * (1 + self._turns))) ** 4)

    def note_postload(self, time: float, layout: Layout, tile: int) -> None:
        self._postloads.append((time, layout, tile))
        self._still_since, self._turns = time, self._turns + 1

    def note_pose(self, time: float, pose: tuple[float, float]) -> None:
        if not self._poses or abs(time - self._poses[-1][0]) > SAME_MOMENT:
            self._poses.append((time, (round(pose[0]), round(pose[1]))))

    def note_view(self, view: InferredView, segment_index: int) -> None:
        if not self._intervals or segment_index != self.segment_index:
            self._note_turn(view.time)
            self._intervals.appendleft(_Interval(segment_index, view.time, view, view))
            return
        interval = self._intervals[0]
        interval.latest = view
        if view.time - interval.began < SAME_MOMENT:
            interval.first = view

    def _note_turn(self, time: float) -> None:
        """Compares the last views of two segments. Earlier ones may lack the tiles that were still under way."""
        self._still_since = min(self._still_since, time)
        if len(self._intervals) > 1 and self._intervals[0].latest.tiles != self._intervals[1].latest.tiles:
            self._still_since, self._turns = time, self._turns + 1

    def take_unrecorded(self, *, settled: bool, least: int = 1) -> list[tuple[int, InferredView]]:
        """The views that the crowd has yet to get, oldest first. The newest is among them once it is `settled`."""
        new = [each for each in islice(self._intervals, 0 if settled else 1, None) if not each.recorded]
        if len(new) < least:
            return []
        for interval in new:
            interval.recorded = True
        return [(interval.segment_index, interval.first) for interval in reversed(new) if interval.first.tiles]

    def mark_unrecorded(self, segment_indices: Container[int]) -> None:
        """For views that were lost. The crowd takes views in order, so none before a recorded one is retried."""
        for interval in self._intervals:
            if interval.recorded and interval.segment_index not in segment_indices:
                return
            interval.recorded = False

    def history(self, period: TiledPeriod, quiet_until: float | None, *, with_ring: bool = False) -> ViewHistory:
        """In the layout of `period`, which need not be the one that the viewer is in."""
        views = [interval.latest for interval in self._intervals]
        zone: Callable[[InferredView], BitSet] = (lambda view: view.raised) if with_ring else (lambda view: view.tiles)
        samples: list[ViewSample] = []
        postloaded, until = EMPTY, float("inf")
        for view in views:
            own = list(self._evidence(view, zone(view), until))
            if view is views[0]:
                postloaded = BitSet(own[-1][1].within).difference(BitSet(own[0][1].within))
            for time, evidence in reversed(own):
                sees, within, like = (_in_layout(tiles, view.layout, period.layout) for tiles in evidence[:3])
                evidence = ViewEvidence(sees, within, like, self._pose_at(time))
                samples.append(ViewSample(round((time - self.epoch) / period.segment_duration, 3), evidence))
            until = view.time
            if len(samples) >= SAMPLES_SENT:
                break
        return ViewHistory(
            [_in_layout(zone(view), view.layout, period.layout) for view in views],
            _in_layout(postloaded, views[0].layout, period.layout),
            samples[:SAMPLES_SENT],
            None if quiet_until is None else (quiet_until - self.epoch) / period.segment_duration,
        )

    def _evidence(self, view: InferredView, tiles: BitSet, until: float) -> Iterator[tuple[float, ViewEvidence]]:
        """The view itself, then each turn that postloads tell of before `until`."""
        within = tiles.union(view.stale)
        yield view.time, ViewEvidence(tiles.difference(view.stale), within, tiles if view.stale else 0)
        turns: list[tuple[float, BitSet]] = []
        for time, layout, tile in self._postloads:
            if view.time <= time < until - SAME_MOMENT / 2 and tile not in tiles and layout == view.layout:
                tiles = tiles.including(tile)
                if turns and time - turns[-1][0] < SAME_MOMENT:
                    turns[-1] = turns[-1][0], turns[-1][1].including(tile)
                else:
                    turns.append((time, EMPTY.including(tile)))
        for time, entered in turns:
            within = within.union(entered)
            yield time, ViewEvidence(entered, within, within.intersection(tiles))

    def _pose_at(self, time: float) -> tuple[int, int] | None:
        return next((pose for then, pose in reversed(self._poses) if abs(then - time) < 1.5 * SAME_MOMENT), None)


def infer_view(
    layer: TileLayer, before: InferredView | None, overdue_before: float, *, guess: bool
) -> InferredView | None:
    """From each tile's latest request. None if these say nothing of the head.

    Where a player skips hidden tiles, one that was expected before `overdue_before` and has not come is hidden.
    With `guess`, a few tiles that are late are taken to be misses under way, and so to have come into view.
    """
    layout = layer.newest.period.layout
    fresh_from = layer.heard - FRESH_SECONDS * layer.pace.duration
    by_segment: dict[int, list[int]] = {}
    fresh: dict[int, float] = {}
    for tile, cursor in layer.cursors.items():
        segment_index = cursor.segment.segment_index
        if segment_index < layer.newest.segment_index and layer.skips_hidden:
            following = layer.segments.get(segment_index + 1)
            if following is None or following.began + cursor.lag < overdue_before:
                continue
        by_segment.setdefault(segment_index, []).append(tile)
        is_fresh = cursor.time >= fresh_from if layer.staggered else segment_index == layer.newest.segment_index
        if is_fresh:
            fresh[tile] = cursor.time
    view = raised = told = EMPTY
    for members in by_segment.values():
        zones = layer.zones(layer.cursors[members[0]].segment)
        tiles = BitSet.of(members)
        if not zones.uniform:
            told = told.union(tiles)
            view = view.union(zones.view.intersection(tiles))
            raised = raised.union(zones.raised.intersection(tiles))
    times = [time for tile, time in fresh.items() if tile in told]
    if not times:
        return None
    unsaid = told if layer.skips_hidden else BitSet.first(len(layout))
    if before and before.layout == layout:
        untold = unsaid.difference(told)
        view = view.union(before.tiles.intersection(untold))
        raised = raised.union(before.raised.intersection(untold))
    stale = unsaid.difference(BitSet.of(fresh).intersection(told))
    if guess and len(stale) <= _MOST_GUESSED * len(layout):
        view, raised, stale = view.union(stale), raised.union(stale), EMPTY
    return InferredView(layout, sum(times) / len(times), view, raised, stale) if view else None


def _in_layout(tiles: int, source: Layout, target: Layout) -> int:
    if source is target or source == target:
        return tiles
    return pack_tiles(unpack_tiles([tiles], len(source))[0] @ shares(source, target) > 0.3)
