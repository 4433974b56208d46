"""From each tile's chance of being seen to the segments worth fetching now."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from prediction.planning.jobs import Job, Plan, PlanLimits, Target, ViewHistory
from prediction.planning.predictor_interface import Predictor, VideoContext, ViewQuery
from prediction.views.bit_set import BitSet
from prediction.views.gaze import ViewEvidence, gaze_table
from tiled_dash.geometry.layout import tiles_in, unpack_tiles
from tiled_dash.geometry.sphere import Floats
from tiled_dash.video import INITIALIZATION, TiledPeriod

LEAST_CHANCE = 0.02  # below this a tile is not fetched, however small it is and however much budget is left
LOWEST_QUALITY_WORTH = 0.3  # of a sharp tile's hit: it is seldom in view, but it too can hold up a segment
_SEGMENT_INDICES_APART = 2**48
LEAVING = 0.02  # the chance that even a sure tile is wasted, because the viewer stops or seeks


class PlanningInput(NamedTuple):
    """Jobs for one Period of one video."""

    context: VideoContext
    sizes: Floats
    """The usual bytes in a segment of each track."""
    jobs: Sequence[Job]

    @property
    def queries(self) -> list[ViewQuery]:
        return [ViewQuery(job.segment_index, history, job.windows) for job in self.jobs for history in job.histories]


def plan(predictor: Predictor, cases: Sequence[PlanningInput], limits: PlanLimits) -> list[list[Plan]]:
    """A plan for each job of each case. No two order the same segment."""
    alike: dict[Hashable, list[int]] = {}
    for number, (context, _, _) in enumerate(cases):
        key = number if context.semantics else (context.period.layout, context.period.segment_duration)
        alike.setdefault(key, []).append(number)
    plans: dict[int, list[Plan]] = {}
    for numbers in alike.values():
        # A call costs more than a viewer, so videos that differ only in their crowds are laid end to end as one.
        shifted = [(cases[number], position * _SEGMENT_INDICES_APART) for position, number in enumerate(numbers)]
        crowd = {
            segment_index + shift: row for case, shift in shifted for segment_index, row in case.context.crowd.items()
        }
        queries = [
            each._replace(segment_index=each.segment_index + shift) for case, shift in shifted for each in case.queries
        ]
        answers = iter(predictor.predict(shifted[0][0].context._replace(crowd=crowd), queries) if queries else ())
        plans |= {number: _plans(cases[number], answers, limits) for number in numbers}
    return [plans[number] for number in range(len(cases))]


def _plans(case: PlanningInput, answers: Iterator[Floats], limits: PlanLimits) -> list[Plan]:
    (period, _, _), sizes, jobs = case
    plans = []
    taken: set[tuple[str | None, int, int]] = set()
    for job in jobs:
        zones = [_tempered(next(answers), history, job.mobility) for history in job.histories]
        wanted = _expected(job, limits.price)
        view_chances = b""
        if job.targets:
            wanted += _worth_fetching(period, sizes, job, zones, limits.price)
        if zones:
            view_chances = chances_as_bytes(zones[-1][job.targets[-1].soon])
        owners = {period.initialization_owners[track] for _, track in wanted}
        initialized = BitSet(job.initialized)
        needed = [(INITIALIZATION, owner) for owner in owners if owner is not None and owner not in initialized]
        orders, left = list[tuple[int, int]](), limits.allowance
        for segment_index, track in sorted(needed) + wanted:
            if (job.query, segment_index, track) not in taken and left > 0 and len(orders) < job.credit:
                left -= 0 if segment_index == INITIALIZATION else sizes[track]
                taken.add((job.query, segment_index, track))
                orders.append((segment_index, track))
        gazes = [gaze_table(period.layout).belief(ViewEvidence(view, view)).gaze for _, view in job.crowd_samples]
        plans.append(Plan(job.viewer, orders, view_chances, gazes))
    return plans


def chances_as_bytes(chances: Floats) -> bytes:
    return (chances * 255).astype(np.uint8).tobytes()


def _tempered(chances: Floats, history: ViewHistory, mobility: float) -> Floats:
    if mobility == 1 or not history.views:
        return chances
    tempered: Floats = mobility * chances + (1 - mobility) * unpack_tiles(history.views[:1], chances.shape[-1])
    return tempered


def _expected(job: Job, price: float) -> list[tuple[int, int]]:
    affordable = (each for each in job.expected if each.chance / max(LEAVING, 1 - each.chance) > price)
    return [(each.segment_index, track) for each in affordable for track in tiles_in(each.tracks)]


def _worth_fetching(
    period: TiledPeriod, sizes: Floats, job: Job, zones: list[Floats], price: float
) -> list[tuple[int, int]]:
    value = prefetch_values(period, sizes, job.targets, zones)
    target, tile, quality = np.nonzero(value >= price)
    order = np.lexsort((-value[target, tile, quality], target))
    segment_indices = np.array([each.segment_index for each in job.targets])
    return list(
        zip(segment_indices[target[order]].tolist(), period.track_table[tile, quality][order].tolist(), strict=True)
    )


def prefetch_values(
    period: TiledPeriod,
    sizes: Floats,
    targets: Sequence[Target],
    zones: list[Floats],
    least_chance: float = LEAST_CHANCE,
) -> Floats:
    """[target, tile, quality]: the misses that a prefetch would avoid for each tile's worth of bytes wasted.

    `zones` gives, for each zone above the background, [window, tile]: the chance that the tile is in it.
    """
    _, tiles, held, soon, ever, urgency, stated_odds = zip(*targets, strict=True)
    table = period.track_table
    # A target that does not depend on the head has the background's odds in every zone.
    odds = np.array([[*each, *[each[0]] * (len(zones) + 1 - len(each))] for each in stated_odds])
    sphere = np.ones((len(zones[0]) if zones else max(ever) + 1, len(table)))
    inside = np.minimum.accumulate(np.array([sphere, *zones]))
    # [zone, target, tile]. Outer zones are chosen once; the view may also be postloaded.
    shares = inside[:, soon]
    shares[:-1] -= inside[1:, soon]
    chance = np.einsum("ztk,tzq->tkq", shares, odds)
    eventual = chance + np.maximum(0, inside[-1, ever] - shares[-1])[..., None] * odds[:, None, -1]
    size = sizes[table]
    sharpest = np.flatnonzero(odds.any(axis=(0, 1))).max(initial=0)
    relative = size / max(1.0, size[:, sharpest].mean())
    value: Floats = np.array(urgency)[:, None, None] * chance / (relative * np.maximum(LEAVING, 1 - eventual))
    value[..., 0] *= LOWEST_QUALITY_WORTH if sharpest and not period.timing_track.above_lowest_copy else 1
    value[eventual < least_chance] = 0
    value[unpack_tiles(held, len(period.tracks))[:, table] | ~unpack_tiles(tiles, len(table))[..., None]] = 0
    return value
