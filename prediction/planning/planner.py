"""From each tile's chance of being seen to the segments worth fetching now."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from prediction.planning.jobs import Job, Plan, Target, ViewHistory
from prediction.planning.predictor_interface import Predictor, VideoContext, ViewQuery
from prediction.planning.shape import Shape
from prediction.predictors.seaware.model import Semantics
from prediction.views.crowd import Excerpt
from prediction.views.gaze import ViewEvidence, gaze_table
from tiled_dash.geometry.layout import unpack_tiles
from tiled_dash.geometry.sphere import Floats

LEAST_CHANCE = 0.02  # below this a tile is not fetched, however small it is and however much budget is left
LOWEST_QUALITY_WORTH = 0.3  # of a sharp tile's hit: it is seldom in view, but it too can hold up a segment
_SEGMENT_INDICES_APART = 2**48
LEAVING = 0.02  # the chance that even a sure tile is wasted, because the viewer stops or seeks


class PlanningInput(NamedTuple):
    """Jobs for one Period of one video."""

    shape: Shape
    sizes: Floats
    """The usual bytes in a segment of each track."""
    jobs: Sequence[Job]
    semantics: Semantics | None
    crowd: Excerpt

    @property
    def queries(self) -> list[ViewQuery]:
        return [ViewQuery(job.segment_index, history, job.windows) for job in self.jobs for history in job.histories]


def plan(predictor: Predictor, cases: Sequence[PlanningInput], price: float) -> list[list[Plan]]:
    """A plan for each job of each case. `price` is the least value that the gate would accept."""
    alike: dict[Hashable, list[int]] = {}
    for number, case in enumerate(cases):
        key = number if case.semantics else (case.shape.layout, case.shape.segment_duration)
        alike.setdefault(key, []).append(number)
    plans: dict[int, list[Plan]] = {}
    for numbers in alike.values():
        # A call costs more than a viewer, so videos that differ only in their crowds are laid end to end as one.
        shifted = [(cases[number], position * _SEGMENT_INDICES_APART) for position, number in enumerate(numbers)]
        crowd = {segment_index + shift: row for case, shift in shifted for segment_index, row in case.crowd.items()}
        queries = [
            each._replace(segment_index=each.segment_index + shift) for case, shift in shifted for each in case.queries
        ]
        first = cases[numbers[0]]
        answers = iter(predictor.predict(VideoContext(first.shape, first.semantics, crowd), queries) if queries else ())
        plans |= {
            number: [_plan(cases[number], job, answers, price) for job in cases[number].jobs] for number in numbers
        }
    return [plans[number] for number in range(len(cases))]


def _plan(case: PlanningInput, job: Job, answers: Iterator[Floats], price: float) -> Plan:
    zones = [_tempered(next(answers), history, job.mobility) for history in job.histories]
    wanted = worth_fetching(case.shape, case.sizes, job.targets, zones, price) if job.targets else []
    view_chances = chances_as_bytes(zones[-1][job.targets[-1].soon]) if zones else b""
    table = gaze_table(case.shape.layout)
    gazes = [table.belief(ViewEvidence(view, view)).gaze for _, view in job.crowd_samples]
    return Plan(job.viewer, wanted, view_chances, gazes)


def chances_as_bytes(chances: Floats) -> bytes:
    return (chances * 255).astype(np.uint8).tobytes()


def _tempered(chances: Floats, history: ViewHistory, mobility: float) -> Floats:
    if mobility == 1 or not history.views:
        return chances
    tempered: Floats = mobility * chances + (1 - mobility) * unpack_tiles(history.views[:1], chances.shape[-1])
    return tempered


def value_of(chance: float) -> float:
    """Of a whole track's segment that is asked for with this chance."""
    return chance / max(LEAVING, 1 - chance)


def worth_fetching(
    shape: Shape,
    sizes: Floats,
    targets: Sequence[Target],
    zones: list[Floats],
    price: float,
    least_chance: float = LEAST_CHANCE,
) -> list[tuple[int, int, float]]:
    """(segment, track, value) of each prefetch that is worth the price."""
    values = _prefetch_values(shape, sizes, targets, zones, least_chance)
    target, tile, quality = chosen = np.nonzero(values >= price)
    segment_indices = [targets[position].segment_index for position in target.tolist()]
    return list(zip(segment_indices, shape.track_table[tile, quality].tolist(), values[chosen].tolist(), strict=True))


def _prefetch_values(
    shape: Shape, sizes: Floats, targets: Sequence[Target], zones: list[Floats], least_chance: float
) -> Floats:
    """[target, tile, quality]: the misses that a prefetch would avoid for each tile's worth of bytes wasted.

    `zones` gives, for each zone above the background, [window, tile]: the chance that the tile is in it.
    """
    _, tiles, held, soon, ever, urgency, stated_odds = zip(*targets, strict=True)
    table = shape.track_table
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
    value[..., 0] *= LOWEST_QUALITY_WORTH if sharpest and not shape.has_lower_copy else 1
    value[eventual < least_chance] = 0
    value[unpack_tiles(held, len(sizes))[:, table] | ~unpack_tiles(tiles, len(table))[..., None]] = 0
    return value
