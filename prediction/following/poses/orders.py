"""From a reported head to the tiles worth fetching."""

from collections.abc import Sequence

import numpy as np

from prediction.following.forecast import UpcomingRequests, begins
from prediction.following.poses.reported_head import ReportedHead, chooses_at_once
from prediction.following.poses.visibility import chances_in_view, depths_in_view
from prediction.following.qualities import QualityPolicy
from prediction.following.session import ViewerSession
from prediction.following.targets import odds_by_zone, tiles_of
from prediction.planning.jobs import Target, Window
from prediction.planning.planner import chances_as_bytes, worth_fetching
from prediction.planning.shape import Shape
from tiled_dash.geometry.sphere import Floats
from tiled_dash.video import TiledPeriod

# Whatever the head is expected to do, it may stop where it is. Were that taken as certain, a tile that leaves the view
# would never be fetched at the lower quality.
_CHANCE_OF_STOPPING = 0.5


def wanted_for_pose(
    session: ViewerSession,
    period: TiledPeriod,
    needs: Sequence[UpcomingRequests],
    policy: QualityPolicy,
    price: float,
    now: float,
) -> list[tuple[int, int, float]]:
    """(segment, track, value). Also sets the viewer's `view_chances`."""
    head, layer, video = session.reported, session.view_layer, session.video
    assert head
    windows = list[Window]()
    targets = []
    variant = video.variant(period, session.query)
    for need in needs:
        start, end = need.start, need.end
        if not need.postload and layer.staggered and chooses_at_once(layer):
            start = end = begins(layer, need.segment_index, now)
        held = video.cache.entry(period, need.segment_index, variant, now).held
        tiles = tiles_of(layer, period, need)
        odds = odds_by_zone(session, layer, period, need, policy)
        targets.append(Target(need.segment_index, tiles, held, len(windows), len(windows) + 1, need.urgency, odds))
        windows += [Window(start, end), Window(end, need.closes if need.closes > need.end else end)]
    zones = _chances_of_zones(head, period, windows, now, with_ring=session.head.has_ring)
    session.view_chances = chances_as_bytes(zones[-1][targets[-1].soon])
    shape, sizes = Shape.of(period, needs[0].segment_index), video.cache.sizes(period).estimate()
    return worth_fetching(shape, sizes, targets, zones, price, least_chance=0.0)


def _chances_of_zones(
    head: ReportedHead, period: TiledPeriod, windows: Sequence[Window], now: float, *, with_ring: bool
) -> list[Floats]:
    """[window, tile] for the view with its ring, if wanted, and for the view. Windows are in wall-clock time."""
    layout, calibration = period.layout, head.calibration
    moments = {time: position for position, time in enumerate({time for window in windows for time in window})}
    chances = chances_in_view(
        layout, calibration.fov, [head.motion.at(time, now) for time in moments], calibration.blur
    )
    view = np.maximum(chances[[moments[start] for start, _ in windows]], chances[[moments[end] for _, end in windows]])
    yaw, pitch, _, _ = head.motion.latest
    in_view_now = depths_in_view(layout, calibration.fov, yaw, pitch) > 0
    view = np.maximum(view, _CHANCE_OF_STOPPING * in_view_now)
    return [(view[:, None] * layout.neighbours).max(axis=-1), view] if with_ring else [view]
