"""From a reported head to the tiles worth fetching.

No predictor is needed, so this runs where the viewer is followed, and a report that changes nothing makes no job.
"""

import math
from collections.abc import Sequence

import numpy as np

from prediction.following.bit_set import EMPTY, BitSet
from prediction.following.poses.reported_head import ReportedHead
from prediction.following.poses.visibility import chances_in_view
from prediction.jobs import Expected, Target, Window
from prediction.planner import merits
from tiled_dash.geometry.sphere import Floats
from tiled_dash.video import Stage

_LEAST_CHANCE = 0.0
_WORTH = 1.0
_GRADE = 4.0  # tracks whose merits are within this factor are ordered as one group


def chances_of_zones(
    head: ReportedHead, stage: Stage, windows: Sequence[Window], now: float, *, with_ring: bool
) -> list[Floats]:
    """[window, tile] for the view with its ring, if wanted, and for the view. Windows are in wall-clock time."""
    layout, calibration = stage.layout, head.calibration
    moments = {time: position for position, time in enumerate({time for window in windows for time in window})}
    chances = chances_in_view(
        layout, calibration.fov, [head.motion.at(time, now) for time in moments], calibration.blur
    )
    view = np.maximum(chances[[moments[start] for start, _ in windows]], chances[[moments[end] for _, end in windows]])
    return [(view[:, None] * layout.neighbours).max(axis=-1), view] if with_ring else [view]


def worth_fetching(
    head: ReportedHead, stage: Stage, sizes: Floats, targets: Sequence[Target], zones: list[Floats], price: float
) -> list[Expected]:
    """The best first, as far as the viewer's allowance goes. A group's chance is the one that is worth its merit."""
    merit = _WORTH * merits(stage, sizes, targets, zones, _LEAST_CHANCE)
    target, tile, quality = chosen = np.nonzero(merit > price * head.allowance.markup)
    if not len(target):
        return []
    ranked = sorted(
        zip(merit[chosen].tolist(), target.tolist(), stage.track_table[tile, quality].tolist(), strict=True)
    )
    groups: dict[tuple[int, int], Expected] = {}
    left = head.allowance.balance
    for own, position, track in reversed(ranked):
        if left <= 0:
            break
        left -= sizes[track]
        step = targets[position].step
        key = step, math.floor(math.log(own, _GRADE))
        tracks = BitSet(groups[key].tracks) if key in groups else EMPTY
        groups[key] = Expected(step, tracks.including(track), own / (1 + own))
    return list(groups.values())
