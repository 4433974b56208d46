"""What a layer of tiles will be asked for, when, and which of that cannot wait for a later plan."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from prediction.following.pace import Arrival
from prediction.following.tile_layer import SAME_MOMENT, TileLayer
from prediction.views.bit_set import BitSet

TICK_SECONDS = 0.2  # between plans for a player whose requests keep telling of its head
BURST_SECONDS = 0.006  # for the hits of one segment to be heard of
REACTION_SECONDS = 0.04  # from a request to the prefetch that it causes
_REPORT_SLACK_SECONDS = 0.03  # a player looks at the head between frames, and the network has jitter
# A cursor's next segment may always come sooner than expected. This much lets a nearly sure tile go at once.
LEAST_URGENCY = 0.03


class Timing(NamedTuple):
    horizon: int
    eager: bool
    origin_delay: float
    price: float = 0.0
    """What the planners will ask of a prefetch."""
    report_delay: float = 0.0
    """How long a pose report may wait to be read."""

    @property
    def lead(self) -> float:
        """How long before it is needed a segment has to be ordered."""
        return self.origin_delay + REACTION_SECONDS

    def reach(self, report_interval: float) -> float:
        """What is needed sooner than this cannot wait for a player's next pose report."""
        return report_interval + self.report_delay + self.origin_delay + _REPORT_SLACK_SECONDS

    @property
    def patience(self) -> float:
        """A miss is reported when it ends, so a segment's requests may seem to stop for this long."""
        return 1.25 * self.origin_delay + 0.03


class UpcomingRequests(NamedTuple):
    """Tiles of one segment whose qualities the player will choose from `start` to `end`."""

    segment_index: int
    tiles: BitSet
    start: float
    end: float
    closes: float
    """Up to when it may still postload them."""
    urgency: float = 1.0
    """The chance that they are asked for before a later plan could bring them."""
    postload: bool = False


class Forecast(NamedTuple):
    needs: list[UpcomingRequests]
    next_plan: float
    """When to plan again if no request comes first."""
    waiting: bool
    """Whether some requests for the newest segment may still be under way."""


class _Group(NamedTuple):
    """Tiles whose cursors move together."""

    next_segment_index: int
    lag: float
    tiles: BitSet


def _tick(layer: TileLayer) -> float:
    """Tiles that are staggered only briefly still get a few plans, each of which knows more than the last."""
    return min(TICK_SECONDS, max(TICK_SECONDS / 2, layer.spread / 3)) if layer.staggered else TICK_SECONDS


def plan_time_after_request(layer: TileLayer, timing: Timing, now: float, *, first_of_segment: bool) -> float:
    if layer.strides or not (layer.pace.is_known or layer.newest.complete or layer.staggered):
        return now + BURST_SECONDS
    if layer.newest.complete and (layer.serial or not layer.staggered):
        return now
    if layer.staggered:
        return now + _tick(layer)
    if first_of_segment and not (timing.eager or layer.skips_hidden or layer.postloads):
        return now + BURST_SECONDS  # the hits are in by then, and need not wait for the misses
    following = next(layer.pace.forecast(now))
    expected = following.earliest if following.hurried > 0.5 else following.time
    return now + min(timing.patience, max(BURST_SECONDS, expected - timing.lead - now))


def is_waiting(layer: TileLayer, timing: Timing, now: float) -> bool:
    """Whether some requests for the newest segment may still be under way."""
    return not layer.newest.complete and now < layer.newest.latest + timing.patience - 1e-6


def forecast(layer: TileLayer, timing: Timing, now: float) -> Forecast:
    groups = _groups(layer)
    arrivals = _arrivals(layer, groups, timing, now)
    waiting = is_waiting(layer, timing, now)
    expected = [
        (group, segment_index, arrival)
        for group in groups
        for segment_index, arrival in _expected(layer, group, arrivals, now)
    ]
    if timing.eager:
        needs = [
            UpcomingRequests(segment_index, group.tiles, time, time, time)
            for group, segment_index, (time, _, _) in expected
        ]
        return Forecast(_merged(needs), math.inf, waiting)

    # The next plan follows the next request that tells of the head. What is needed before it lands cannot wait.
    if layer.postloads:
        next_request = now
    elif waiting and not layer.staggered:
        next_request = layer.newest.latest + timing.patience
    else:
        next_request = min((arrival.time for _, _, arrival in expected), default=now)
    tick = _tick(layer) if layer.staggered or layer.postloads else 0.0
    until = max(next_request + SAME_MOMENT, now + tick) + timing.lead
    postloaded_for = layer.postload_period[1] if layer.postloads else 0.0
    needs, next_plan = _needs(
        layer, expected, arrivals[layer.newest.segment_index + 1], timing, until, now, postloaded_for
    )
    if now < layer.pace.paused_from():
        overdue = max(next_request, now) + layer.pace.duration / 2 + SAME_MOMENT
        if layer.postloads:
            needs += _postloads(layer, arrivals, now + timing.lead, until, now)
        if waiting or layer.postloads:
            next_plan = min(next_plan, now + tick if tick else next_request)
        elif overdue < layer.pace.paused_from():
            next_plan = min(next_plan, overdue)  # a player that sleeps longer will take more when it wakes
    return Forecast(_merged(needs), max(next_plan, now + max(tick, BURST_SECONDS)), waiting)


def forecast_until(
    layer: TileLayer, timing: Timing, now: float, until: float, postloaded_for: float
) -> tuple[list[UpcomingRequests], float]:
    """The first requests, where a later plan can bring whatever comes after `until`. Also gives when to plan again."""
    groups = _groups(layer)
    arrivals = _arrivals(layer, groups, timing, now)
    expected = [
        (group, segment_index, arrival)
        for group in groups
        for segment_index, arrival in _expected(layer, group, arrivals, now)
    ]
    following = arrivals[layer.newest.segment_index + 1]
    early = 2 * layer.pace.earliness
    until = max(until, now + timing.report_delay + timing.lead + SAME_MOMENT + 1e-3) + early
    if following.time <= until and not layer.staggered:
        # The rest of a burst comes too soon after its first segment for another plan.
        until = max(until, following.time + SAME_MOMENT + timing.lead)
    needs, next_plan = _needs(layer, expected, following, timing, until, now, postloaded_for)
    next_plan -= timing.report_delay + early
    return _merged(needs), max(next_plan, now + _tick(layer) / 2) if layer.staggered else next_plan


def begins(layer: TileLayer, segment_index: int, now: float) -> float:
    """When the segment's first request came, or will come."""
    if segment_index <= layer.newest.segment_index:
        return layer.segments.get(segment_index, layer.newest).began
    return max(now, next(islice(layer.pace.forecast(now), segment_index - layer.newest.segment_index - 1, None)).time)


def _arrivals(layer: TileLayer, groups: list[_Group], timing: Timing, now: float) -> dict[int, Arrival]:
    """Of the segments after the newest. A serial player begins none before it is through with the one before."""
    newest = layer.newest
    arrivals = dict(enumerate(islice(layer.pace.forecast(now), timing.horizon), newest.segment_index + 1))
    if not (layer.staggered and layer.serial) or newest.complete:
        return arrivals
    ends = newest.began + layer.slip + max(group.lag for group in groups)
    put_off = max(0.0, ends - arrivals[newest.segment_index + 1].time)
    return {segment_index: each._replace(time=each.time + put_off) for segment_index, each in arrivals.items()}


def _needs(
    layer: TileLayer,
    expected: list[tuple[_Group, int, Arrival]],
    following: Arrival,
    timing: Timing,
    until: float,
    now: float,
    postloaded_for: float,
) -> tuple[list[UpcomingRequests], float]:
    """What is expected by `until` is urgent. Also gives when the first of the cursors' other next segments will be."""
    doubt = max(1e-3, layer.pace.earliness + 2 * layer.earliness)
    needs, next_plan = [], math.inf
    for group, segment_index, arrival in expected:
        urgency = math.exp(min(0.0, until - arrival.time) / doubt)
        time = max(now, arrival.time)
        is_next = segment_index <= layer.newest.segment_index + 1
        if arrival.hurried > urgency and arrival.earliest < following.earliest + 2 * timing.lead:
            urgency = arrival.hurried
            if not is_next:
                time = max(now, arrival.earliest)  # if it comes that soon, the head will not have moved far
        if is_next and urgency < 1:
            urgency = max(urgency, LEAST_URGENCY)
            next_plan = min(next_plan, arrival.time - timing.lead - SAME_MOMENT)
        if urgency >= LEAST_URGENCY:
            needs.append(UpcomingRequests(segment_index, group.tiles, time, time, time + postloaded_for, urgency))
    return needs, next_plan


def _groups(layer: TileLayer) -> list[_Group]:
    newest, cursors = layer.newest, layer.cursors
    members: dict[tuple[int, float], list[int]] = {}
    for tile in range(len(newest.period.ladders)):
        cursor = cursors.get(tile)
        segment_index = cursor.segment.segment_index + 1 if cursor else newest.segment_index
        lag = round(cursor.lag / SAME_MOMENT) * SAME_MOMENT if cursor and layer.staggered else 0.0
        members.setdefault(
            (segment_index if layer.staggered else max(segment_index, newest.segment_index + 1), lag), []
        ).append(tile)
    return [_Group(segment_index, lag, BitSet.of(tiles)) for (segment_index, lag), tiles in members.items()]


def _expected(
    layer: TileLayer, group: _Group, arrivals: dict[int, Arrival], now: float
) -> Iterator[tuple[int, Arrival]]:
    """The requests that the group has yet to make."""
    for segment_index in range(max(group.next_segment_index, min(layer.segments)), layer.newest.segment_index + 1):
        if segment := layer.segments.get(segment_index):
            time = segment.began + group.lag + (layer.slip if layer.serial else 0.0)
            if not layer.skips_hidden or time > now:
                yield segment_index, Arrival(time, time, 0.0)
    for segment_index, (time, earliest, hurried) in arrivals.items():
        yield segment_index, Arrival(time + group.lag, earliest + group.lag, hurried)


def _postloads(
    layer: TileLayer, arrivals: dict[int, Arrival], soonest: float, until: float, now: float
) -> list[UpcomingRequests]:
    """`soonest` is when a prefetch ordered now would land."""
    opens_after, closes_after = layer.postload_period
    everything = BitSet.first(len(layer.newest.period.ladders))
    began = {segment_index: segment.began for segment_index, segment in layer.segments.items()}
    began |= {segment_index: arrival.time for segment_index, arrival in arrivals.items()}
    needs = []
    for segment_index, time in began.items():
        opens, closes = max(now, time + opens_after), time + closes_after
        if closes > soonest and opens <= until:
            needs.append(UpcomingRequests(segment_index, everything, opens, min(until, closes), closes, postload=True))
    return needs


def _merged(needs: list[UpcomingRequests]) -> list[UpcomingRequests]:
    """Each need costs the predictor a window, so those of a segment that are about as urgent become one."""
    alike: dict[tuple[int, bool, int], list[UpcomingRequests]] = {}
    for need in needs:
        alike.setdefault((need.segment_index, need.postload, round(math.log(need.urgency))), []).append(need)
    return sorted((_mean(each) if len(each) > 1 else each[0] for each in alike.values()), key=lambda need: need.start)


def _mean(needs: list[UpcomingRequests]) -> UpcomingRequests:
    count = sum(len(need.tiles) for need in needs)
    shift = sum(need.start * len(need.tiles) for need in needs) / count - needs[0].start
    urgency = sum(need.urgency * len(need.tiles) for need in needs) / count
    first, tiles = needs[0], BitSet.of(tile for need in needs for tile in need.tiles)
    return UpcomingRequests(
        first.segment_index, tiles, first.start + shift, first.end + shift, first.closes + shift, urgency
    )
