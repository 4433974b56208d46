"""From a layer's needs to what is weighed for each: its tiles, and the odds of their qualities."""

import math

from prediction.following.bit_set import BitSet
from prediction.following.forecast import Need
from prediction.following.qualities import QualityPolicy, certain_odds
from prediction.following.session import ViewerSession
from prediction.following.tile_layer import TileLayer
from tiled_dash.video import Stage


def published(session: ViewerSession, needs: list[Need], now: float) -> tuple[dict[Stage, list[Need]], float]:
    """The needs that the origin can meet now, and when it can meet another."""
    availability, tiled = session.video.availability, session.tiled
    ready, soonest = dict[Stage, list[Need]](), math.inf
    for need in needs:
        if (stage := tiled.stage_at(need.step)) is None:
            continue
        if availability.is_ready(tiled, stage.clock, need.step, now):
            ready.setdefault(stage, []).append(need)
        elif (appears := availability.ready_at(tiled, stage.clock, need.step)) > now:
            soonest = min(soonest, appears)
    return ready, soonest


def tiles_of(layer: TileLayer, stage: Stage, need: Need) -> BitSet:
    return need.tiles if stage.layout == layer.newest.stage.layout else BitSet.first(len(stage.layout))


def follows_head(session: ViewerSession, layer: TileLayer) -> bool:
    return layer is session.view_layer and session.head.view is not None


def odds_by_zone(
    session: ViewerSession, layer: TileLayer, stage: Stage, need: Need, policy: QualityPolicy
) -> list[list[float]]:
    background, ring, view = policy.odds(need.step, stage.qualities)
    if need.postload:
        background = ring = [0.0] * stage.qualities
        if layer.postloads:
            view = certain_odds(layer.postload_quality, stage.qualities)
    return [background, *[ring] * session.head.has_ring, view] if follows_head(session, layer) else [background]
