"""From a reported head to the tiles worth fetching."""

from collections.abc import Sequence

import numpy as np

from prediction.following.bit_set import BitSet
from prediction.following.forecast import Need, begins
from prediction.following.poses.reported_head import ReportedHead, chooses_at_once
from prediction.following.poses.visibility import chances_in_view
from prediction.following.qualities import QualityPolicy
from prediction.following.session import ViewerSession
from prediction.following.targets import odds_by_zone, tiles_of
from prediction.planning.jobs import Target, Window
from prediction.planning.planner import merits, outlook_of
from tiled_dash.geometry.sphere import Floats
from tiled_dash.video import Stage


def worth_fetching(
    session: ViewerSession, stage: Stage, needs: Sequence[Need], policy: QualityPolicy, price: float, now: float
) -> list[tuple[int, int]]:
    """(step, track), the best first. Also sets the viewer's outlook."""
    head, layer, video = session.reported, session.view_layer, session.video
    assert head
    windows, targets, variant = list[Window](), [], video.variant(stage, session.query)
    for need in needs:
        start, end = need.start, need.end
        if not need.postload and layer.staggered and chooses_at_once(layer):
            start = end = begins(layer, need.step, now)
        held: BitSet = video.cache.entry(stage, need.step, variant, now).held
        tiles, odds = tiles_of(layer, stage, need), odds_by_zone(session, layer, stage, need, policy)
        targets.append(Target(need.step, tiles, held, len(windows), len(windows) + 1, need.urgency, odds))
        windows += [Window(start, end), Window(end, need.closes if need.closes > need.end else end)]
    zones = _chances_of_zones(head, stage, windows, now, with_ring=session.head.has_ring)
    session.outlook = outlook_of(zones[-1][targets[-1].soon])
    merit = merits(stage, video.cache.sizes(stage).estimate(), targets, zones, least_chance=0.0)
    target, tile, quality = chosen = np.nonzero(merit > price)
    if not len(target):
        return []
    order = np.argsort(-merit[chosen], kind="stable")
    steps = [targets[position].step for position in target[order].tolist()]
    return list(dict.fromkeys(zip(steps, stage.track_table[tile, quality][order].tolist(), strict=True)))


def _chances_of_zones(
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
