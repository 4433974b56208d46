"""From a layer's needs to what is weighed for each: its tiles, and the odds of their qualities."""

import math

from prediction.following.forecast import UpcomingRequests
from prediction.following.qualities import QualityPolicy, certain_odds
from prediction.following.session import ViewerSession
from prediction.following.tile_layer import TileLayer
from prediction.views.bit_set import BitSet
from tiled_dash.video import TiledPeriod


def published(
    session: ViewerSession, needs: list[UpcomingRequests], now: float
) -> tuple[dict[TiledPeriod, list[UpcomingRequests]], float]:
    """The needs that the origin can meet now, and when it can meet another."""
    availability, tiled = session.video.availability, session.tiled
    ready, soonest = dict[TiledPeriod, list[UpcomingRequests]](), math.inf
    for need in needs:
        if (period := tiled.period_at(need.segment_index)) is None:
            continue
        if availability.is_ready(tiled, period.timing_track, need.segment_index, now):
            ready.setdefault(period, []).append(need)
        elif (appears := availability.ready_at(tiled, period.timing_track, need.segment_index)) > now:
            soonest = min(soonest, appears)
    return ready, soonest


def tiles_of(layer: TileLayer, period: TiledPeriod, need: UpcomingRequests) -> BitSet:
    return need.tiles if period.layout == layer.newest.period.layout else BitSet.first(len(period.layout))


def follows_head(session: ViewerSession, layer: TileLayer) -> bool:
    return layer is session.view_layer and session.head.view is not None


def odds_by_zone(
    session: ViewerSession, layer: TileLayer, period: TiledPeriod, need: UpcomingRequests, policy: QualityPolicy
) -> list[list[float]]:
    background, ring, view = policy.odds(need.segment_index, period.qualities)
    if need.postload:
        background = ring = [0.0] * period.qualities
        if layer.postloads:
            view = certain_odds(layer.postload_quality, period.qualities)
    if not follows_head(session, layer):
        return [background]
    return [background, ring, view] if session.head.has_ring else [background, view]
