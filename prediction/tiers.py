"""A viewer's last looks as the tiers that a planner works with."""

from collections.abc import Sequence

from prediction.jobs import Sighting, Tier
from prediction.viewer import Look, Viewer
from tiled_dash.layout import pack_tiles, shares, unpack_tiles
from tiled_dash.video import Stage

VIEWS_KEPT = 4
_OLDER_QUALITY = 0.25  # weight of a segment's quality against the next one's, for players that keep switching


def opening_tiers(stage: Stage) -> list[Tier]:
    """For a viewer who has asked for nothing yet."""
    return [Tier(_odds([0], stage), None), Tier(_odds([stage.qualities - 1], stage), Sighting(()))]


def tiers_of(viewer: Viewer, stage: Stage) -> list[Tier]:
    """In the layout of `stage`, which need not be the one that the viewer is in."""
    readings = viewer.readings(VIEWS_KEPT)
    newest, reading = readings[0]
    if not reading.outer and not newest.postloaded:
        # Every tile alike says nothing of the view. Players start so, and fall back to it on a thin link.
        return [Tier(_odds([reading.background or 0, 0], stage), None)]
    telling = [(look, each) for look, each in readings if each.outer or look is newest]
    postloaded = _in_layout(newest.postloaded, newest, stage)
    tiers = []
    if reading.background is not None:
        tiers.append(Tier(_odds([each.background or 0 for _, each in telling], stage), None))
    if reading.outer != reading.inner:
        views = [_in_layout(each.outer, look, stage) for look, each in telling]
        tiers.append(Tier(_odds([each.outer_quality for _, each in telling], stage), Sighting(views, postloaded)))
    views = [_in_layout(each.inner, look, stage) for look, each in telling]
    qualities = [each.inner_quality if each.inner else viewer.postload_quality for _, each in telling]
    return [*tiers, Tier(_odds(qualities, stage), Sighting(views, postloaded))]


def _odds(qualities: Sequence[int], stage: Stage) -> list[float]:
    odds = [0.0] * stage.qualities
    for age, quality in enumerate(qualities):
        odds[min(quality, stage.qualities - 1)] += _OLDER_QUALITY**age
    total = sum(odds)
    return [each / total for each in odds]


def _in_layout(tiles: int, look: Look, stage: Stage) -> int:
    source = look.stage.layout
    if source is stage.layout or source == stage.layout:
        return tiles
    return pack_tiles(unpack_tiles([tiles], len(source))[0] @ shares(source, stage.layout) > 0.3)
