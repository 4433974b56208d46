"""Where the side files say that heads point: towards the objects, and where the VOSM's viewers must have faced.

A state of the VOSM only names the objects that were in view. That narrows down where a head pointed, even
if it names none.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from prediction.predictors.seaware.model import Semantics
from prediction.predictors.seaware.vosm import ALPHA, State
from tiled_dash.geometry.layout import Layout
from tiled_dash.geometry.sphere import Floats, wrap_yaw

_YAW, _PITCH = (each.ravel() for each in np.meshgrid(np.arange(-175, 180, 10), [-20, 0, 20]))
_LEVEL_HEADS = np.where(_PITCH == 0, 2, 1) / (4 * 36)
_MOST_STATES = 48  # of a segment, the commonest
_WRONG_OBJECT_COST = 4.0  # in log odds, for a direction that would show an object against the state's word
_WRONG_VIEW_COST = 4.0  # in log odds, for a direction that has as many tiles wrong as the view holds
_SHARING_ROUNDS = 3
_FACING_DEGREES = 30.0  # from an object, a head is a third as likely as one that faces it


class Audience(NamedTuple):
    """The VOSM's viewers in one segment, by their state."""

    shares: Floats
    directions: Floats
    """[state, direction]: the chance that they faced this way."""
    views: Floats
    """[state, tile]: the chance that they saw the tile, in this segment or in a later one."""


@lru_cache(maxsize=16)
def _views_by_direction(layout: Layout) -> Floats:
    """[direction, tile]"""
    return layout.visible(_YAW, _PITCH).astype(np.float32)


@lru_cache(maxsize=2048)
def facing_objects(semantics: Semantics, layout: Layout, segment: int) -> Floats:
    """[tile]: the chance of being in the view of a head that faces some object. Nothing, if there is none."""
    yaw, pitch = semantics.sfd.boxes_in(segment)[1][:, :2].T[..., None]
    apart = np.hypot(wrap_yaw(_YAW - yaw), _PITCH - pitch)
    drawn = np.exp(-((apart / _FACING_DEGREES) ** 2)).sum(axis=0) * _LEVEL_HEADS
    chances: Floats = drawn @ _views_by_direction(layout) / (drawn.sum() + 0.01)
    return chances


def directions_fitting(layout: Layout, seen: Floats) -> Floats:
    """[viewer, direction]: from 1 for a direction that shows just the tiles seen, down to 0."""
    views = _views_by_direction(layout)
    wrong = seen @ (1 - 2 * views.T) + views.sum(axis=1)
    fitting: Floats = np.exp(-_WRONG_VIEW_COST * wrong / (1 + seen.sum(axis=1, keepdims=True)))
    return fitting


def seen_by_audience(semantics: Semantics, layout: Layout, span: tuple[int, int], fitting: Floats) -> Floats:
    """[2, 2, tile]: by all, and by those who faced as this viewer may; at the span's start, and at its end."""
    now, later = (audience(semantics, layout, span[0], segment) for segment in span)
    if now is None or later is None:
        return np.zeros((2, 2, len(layout)))
    alike = now.shares * (now.directions @ fitting)
    weights = np.array([now.shares, alike / (alike.sum() + 0.005)])  # a few who are unlike count for little
    return np.stack([weights @ now.views, weights @ later.views], axis=1)


@lru_cache(maxsize=2048)
def audience(semantics: Semantics, layout: Layout, now: int, later: int) -> Audience | None:
    """Those who watched `now`, with what they saw `later`. None if the VOSM knows nobody at some time between."""
    if later == now:
        return _audience_now(semantics, layout, now)
    present, following = audience(semantics, layout, now, now), audience(semantics, layout, now + 1, later)
    if present is None or following is None:
        return None
    assert semantics.vosm
    starts, ends = (_commonest_states(semantics, segment) for segment in (now, now + 1))
    moves = np.tile(0.1 * following.shares, (len(starts), 1))  # for a state whose viewers all left
    for (start, end), count in semantics.vosm.moves.get(now, {}).items():
        if start in starts and end in ends:
            moves[starts[start], ends[end]] += count
    return present._replace(views=(moves / moves.sum(axis=1, keepdims=True) @ following.views).astype(np.float32))


def _commonest_states(semantics: Semantics, segment: int) -> dict[State, int]:
    """Each with its position."""
    viewers = semantics.vosm and semantics.vosm.viewers.get(segment)
    return {state: at for at, (state, _) in enumerate(viewers.most_common(_MOST_STATES))} if viewers else {}


def _audience_now(semantics: Semantics, layout: Layout, segment: int) -> Audience | None:
    if not (states := _commonest_states(semantics, segment)):
        return None
    assert semantics.vosm
    counts = np.array([semantics.vosm.viewers[segment][state] for state in states], float)
    shares, views, footprint = counts / counts.sum(), _views_by_direction(layout), semantics.footprints(layout)(segment)
    shown = (views @ footprint.tiles.T > ALPHA * footprint.tiles.sum(axis=1)).astype(float)
    named = np.array([[each in state for each in footprint.objects.tolist()] for state in states], float)
    wrong = named @ (1 - shown.T) + (1 - named) @ shown.T
    # Many objects lie close together, so each says less.
    fits = np.exp(-_WRONG_OBJECT_COST * (wrong - wrong.min(axis=1, keepdims=True)) / max(1, named.shape[1]) ** 0.5)
    usual = _LEVEL_HEADS
    for _ in range(_SHARING_ROUNDS):  # of the directions that fit a state, those that fit the others too are likelier
        directions = fits * usual / (fits @ usual)[:, None]
        usual = 0.9 * shares @ directions + 0.1 * _LEVEL_HEADS
    return Audience(shares, directions.astype(np.float32), (directions @ views).astype(np.float32))
