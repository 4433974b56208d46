"""The interface that every predictor has, and a simpler one for those that follow a rule."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from types import MappingProxyType
from typing import NamedTuple, Protocol

import numpy as np

from prediction.planning.jobs import ViewHistory, Window
from prediction.planning.shape import Picture
from prediction.predictors.seaware.model import Semantics
from prediction.views.crowd import Excerpt
from tiled_dash.geometry.layout import Layout, unpack_tiles
from tiled_dash.geometry.sphere import Bools, Floats


class VideoContext(NamedTuple):
    period: Picture
    semantics: Semantics | None = None
    crowd: Excerpt = MappingProxyType({})


class ViewQuery(NamedTuple):
    segment_index: int
    history: ViewHistory
    windows: Sequence[Window]


class Predictor(Protocol):
    @property
    def eager(self) -> bool:
        """Whether to fetch for the whole horizon at once, since a later look would tell it nothing better."""

    def predict(self, context: VideoContext, queries: Sequence[ViewQuery]) -> list[Floats]:
        """For each query, [window, tile]: the chance that the tile is in view."""


class Rule(NamedTuple):
    """Names tiles without giving odds. The planner needs odds, so a named tile is trusted less further ahead."""

    choose: Callable[[VideoContext, ViewQuery, Bools], Floats | Bools]
    eager: bool = True

    def predict(self, context: VideoContext, queries: Sequence[ViewQuery]) -> list[Floats]:
        seen = [each.history.latest_tiles for each in queries]
        views = unpack_tiles(seen, len(context.period.layout))
        return [
            (self.choose(context, query, view) if query.history.views else opening_guess(context.period.layout))
            * np.array([[_TRUST_PER_SEGMENT ** max(1, window.start)] for window in query.windows])
            for query, view in zip(queries, views, strict=True)
        ]


_TRUST_PER_SEGMENT = 0.88  # about the share of a view's tiles that are still in it a second later


@lru_cache(maxsize=16)
def opening_guess(layout: Layout) -> Floats:
    """Each tile's chance of being in view before anything is known: the head is level, and may face any way."""
    chance: Floats = layout.visible(np.arange(-180, 180, 10), 0).mean(axis=0)
    return chance
