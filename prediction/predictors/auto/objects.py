"""Features from the SFD and the VOSM: where the objects in view are going, and which objects draw viewers."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from prediction.planning.shape import Picture
from prediction.predictors.auto.attention import audience, directions_fitting, facing_objects, seen_by_audience
from prediction.predictors.auto.columns import Columns
from prediction.predictors.seaware.model import Semantics
from tiled_dash.geometry.layout import Layout
from tiled_dash.geometry.sphere import Floats, Ints

# Where there are two, they are for now and for the window.
COLUMNS = Columns(
    objects_of_view=2,
    viewer_share=2,
    vosm_fit=1,
    has_sfd=1,
    has_vosm=1,
    facing_objects=2,
    seen_by_audience=2,
    seen_by_those_alike=2,
)
_MOST_OBJECTS = 64
_MOST_TILES = 256
_FARTHEST = 32  # of the SFD's segments; what its viewers did later still is not looked up


class _ObjectMovement(NamedTuple):
    carried: Floats
    """[tile, 2 × tile]: for a tile in view, where its objects are now, and where they are later."""
    drawing: Floats
    """[2, tile]: the share of viewers who watch the most watched object there, now and later."""


def object_features(
    period: Picture,
    semantics: Semantics | None,
    segment_indices: Sequence[int],
    seen: Floats,
    asker: Ints,
    ahead: Ints,
) -> Floats | None:
    """[feature, window, tile]"""
    if semantics is None or len(period.layout) > _MOST_TILES:
        return None
    # A player asks for a segment with the view that it has one segment earlier.
    scale = period.segment_duration / semantics.sfd.segment_duration
    nows = [
        int(period.time_of(segment_index - 1) / semantics.sfd.segment_duration + 1e-3)
        for segment_index in segment_indices
    ]
    spans = [
        (nows[query], nows[query] + min(_FARTHEST, round(later * scale)))
        for query, later in zip(asker.tolist(), ahead.tolist(), strict=True)
    ]
    movements = [_object_movement(semantics, period.layout, *span) for span in spans]
    view = seen[asker]
    features = np.empty((len(COLUMNS), *view.shape), np.float32)
    carried = view[:, None] @ np.array([each.carried for each in movements])
    features[COLUMNS["objects_of_view"]] = np.tanh(carried.reshape(len(view), 2, -1)).transpose(1, 0, 2)
    share_now, _ = shares = np.array([each.drawing for each in movements]).transpose(1, 0, 2)
    features[COLUMNS["viewer_share"]] = shares
    # How well the VOSM explains this viewer's present view tells how far to trust it for the next.
    features[COLUMNS["vosm_fit"]] = ((share_now * view).sum(axis=1) / (share_now.sum(axis=1) + 0.5))[:, None]
    features[COLUMNS["has_sfd"]] = 1
    features[COLUMNS["has_vosm"]] = semantics.vosm is not None
    facing = [[facing_objects(semantics, period.layout, segment) for segment in span] for span in spans]
    features[COLUMNS["facing_objects"]] = np.transpose(facing, (1, 0, 2))
    fitting = directions_fitting(period.layout, seen)[asker]
    by_vosm = [seen_by_audience(semantics, period.layout, *each) for each in zip(spans, fitting, strict=True)]
    by_all, by_those_alike = np.transpose(by_vosm, (1, 2, 0, 3))
    features[COLUMNS["seen_by_audience"]] = by_all
    features[COLUMNS["seen_by_those_alike"]] = by_those_alike
    return features


def opening_view(period: Picture, semantics: Semantics | None, segment_index: int) -> Floats | None:
    """[tile]: the share of the VOSM's viewers who saw it as they asked for this segment."""
    if semantics is None or len(period.layout) > _MOST_TILES:
        return None
    segment = int(period.time_of(segment_index - 1) / semantics.sfd.segment_duration + 1e-3)
    known = audience(semantics, period.layout, segment, segment)
    return None if known is None else known.shares @ known.views


@lru_cache(maxsize=2048)
def _object_movement(semantics: Semantics, layout: Layout, now: int, later: int) -> _ObjectMovement:
    footprints = semantics.footprints(layout)
    before, after = footprints(now), footprints(later)
    _, here, there = np.intersect1d(before.objects, after.objects, assume_unique=True, return_indices=True)
    start = before.tiles[here[:_MOST_OBJECTS]]
    end = after.tiles[there[:_MOST_OBJECTS]]
    carried = (start / np.maximum(1, start.sum(axis=1, keepdims=True))).T @ np.hstack([start, end])
    drawing = [_drawing(semantics, layout, segment) for segment in (now, later)]
    return _ObjectMovement(
        carried.astype(np.float16 if len(layout) > 64 else np.float32), np.array(drawing, np.float32)
    )


@lru_cache(maxsize=2048)
def _drawing(semantics: Semantics, layout: Layout, segment: int) -> Floats:
    footprint = semantics.footprints(layout)(segment)
    states = semantics.vosm.viewers.get(segment) if semantics.vosm else None
    watched = dict.fromkeys(footprint.objects.tolist(), 0.0 if states else 0.3)
    for state, count in states.items() if states else ():
        for index in state & watched.keys():
            watched[index] += count
    shares = np.array(list(watched.values())) / (states.total() if states else 1)
    drawing: Floats = (footprint.tiles * shares[:, None]).max(axis=0, initial=0)
    return drawing
