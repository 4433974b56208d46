"""The features of each tile and window, and the network that turns them into a chance."""

from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from host_system.errors import ViewaheadError
from host_system.files import read_bytes
from prediction.planning.predictor_interface import VideoContext, ViewQuery, opening_guess
from prediction.predictors.auto import crowd_features, objects
from prediction.predictors.auto.columns import Columns
from prediction.predictors.auto.motion import TILE_COLUMNS, VIEWER_COLUMNS, motion_features
from prediction.predictors.auto.network import Network, chance
from prediction.views.crowd import gazes_of, views_of
from prediction.views.gaze import NO_GAZE, gaze_table
from tiled_dash.geometry.sphere import Floats, Ints

_FORMAT = "view-model"
_WINDOW_COLUMNS = Columns(start=1, end=1, length=1)
_PARTS = (TILE_COLUMNS, VIEWER_COLUMNS, _WINDOW_COLUMNS, crowd_features.COLUMNS, objects.COLUMNS)
_STARTS = list(accumulate(map(len, _PARTS), initial=0))
FEATURES = _STARTS[-1]
OBJECT_FEATURES = slice(*_STARTS[-2:])
_FEATURES_BY_VERSION = (_STARTS[-2] + objects.COLUMNS["facing_objects"].start, FEATURES)
_FARTHEST = 8  # segments; what earlier viewers did later still is not looked up
_WORTH_OF_SIDE_FILES = 4  # earlier viewers; with a crowd of this many, the side files count half
_ROWS_AT_ONCE = 4000  # windows times tiles; beyond this the arrays outgrow the CPU's cache


class Features(NamedTuple):
    """Each part is [feature, ...] and holds only what it varies with. The windows of all queries are in a row."""

    of_tiles: Floats
    of_viewers: Floats
    of_windows: Floats
    of_crowd: Floats | None
    of_objects: Floats | None
    asker: Ints

    @classmethod
    def of(cls, context: VideoContext, queries: Sequence[ViewQuery]) -> "Features":
        period, segment_indices = context.period, [query.segment_index for query in queries]
        of_tiles, of_viewers, heads = motion_features(period, queries)
        asker = np.repeat(np.arange(len(queries)), [len(query.windows) for query in queries])
        windows = np.array([edge for each in queries for window in each.windows for edge in window], np.float32)
        start, end = np.clip((windows.reshape(-1, 2).T - heads.time[asker]) * period.segment_duration, 0, 12)
        first, last = np.clip(np.ceil(windows.reshape(-1, 2).T - 0.01), 1, _FARTHEST).astype(int)
        of_windows = np.log([start + 0.2, end + 0.2, 3 * (end - start) + 1])
        table = gaze_table(period.layout)
        of_crowd = crowd_features.features_from_crowd(table, context.crowd, segment_indices, heads, asker, first, last)
        of_objects = objects.object_features(period, context.semantics, segment_indices, heads.seen, asker, last)
        if of_objects is not None and of_crowd is not None:
            # A crowd tells the same more exactly, and the network would count it twice.
            of_objects /= 1 + crowd_features.viewer_count(of_crowd) / _WORTH_OF_SIDE_FILES
        return cls(of_tiles, of_viewers, of_windows, of_crowd, of_objects, asker)

    def in_full(self) -> Floats:
        """[feature, window × tile]"""
        full = np.zeros((FEATURES, len(self.asker), self.of_tiles.shape[-1]), np.float32)
        parts = self.of_tiles[:, self.asker], self.of_viewers[:, self.asker, None], self.of_windows[..., None]
        for start, part in zip(_STARTS, (*parts, self.of_crowd, self.of_objects), strict=False):
            if part is not None:
                full[start : start + len(part)] = part
        return full.reshape(FEATURES, -1)

    def logits(self, network: Network) -> Floats:
        """[window, tile]: the network on `in_full`, without repeating for each window what they have in common."""
        weights = [network.weights[0][:, start:end].T for start, end in pairwise(_STARTS)]
        tiles = self.of_tiles.shape[-1]
        size = len(network.biases[0])
        layer = (
            (self.of_tiles.reshape(len(TILE_COLUMNS), -1).T @ weights[0])
            .reshape(-1, tiles, size)
            .take(self.asker, axis=0)
        )
        common = (self.of_viewers.T @ weights[1])[self.asker] + self.of_windows.T @ weights[2] + network.biases[0].T
        layer += common[:, None]
        layer = layer.reshape(-1, size)
        for part, weight in zip((self.of_crowd, self.of_objects), weights[3:], strict=True):
            if part is not None:
                layer += part.reshape(len(part), -1).T @ weight
        return Network(network.weights[1:], network.biases[1:])(np.maximum(layer, 0, out=layer).T).reshape(-1, tiles)


class Auto:
    eager = False

    def __init__(self, network: Network | None = None) -> None:
        self._network = network

    def predict(self, context: VideoContext, queries: Sequence[ViewQuery]) -> list[Floats]:
        network, tiles = self._network or shipped(), len(context.period.layout)
        known = [query for query in queries if query.history.samples]
        at_once = max(1, _ROWS_AT_ONCE // tiles // max((len(each.windows) for each in known), default=1))
        answers: list[Floats] = []
        for position in range(0, len(known), at_once):
            some = known[position : position + at_once]
            chances = chance(Features.of(context, some).logits(network))
            bounds = accumulate((len(query.windows) for query in some), initial=0)
            answers += [chances[start:end] for start, end in pairwise(bounds)]
        ready = iter(answers)
        return [next(ready) if query.history.samples else _unseen(context, query) for query in queries]


def _unseen(context: VideoContext, query: ViewQuery) -> Floats:
    """For a viewer who has asked for nothing yet: as earlier viewers, here or in the VOSM, as far as there are any."""
    segment_indices = [query.segment_index + round(window.end) for window in query.windows]
    layout = context.period.layout
    present = (gazes_of(context.crowd, segment_indices) != NO_GAZE)[..., None]
    seen = (views_of(context.crowd, segment_indices, layout) & present).sum(axis=1)
    by_vosm = [objects.opening_view(context.period, context.semantics, each) for each in segment_indices]
    guess = np.array([opening_guess(layout) if each is None else each for each in by_vosm])
    chances: Floats = (seen + 3 * guess) / (present.sum(axis=1) + 3)
    return chances


def read_model(data: bytes) -> Network:
    return Network.from_bytes(data, _FORMAT, *_FEATURES_BY_VERSION)


def model_bytes(network: Network, about: str) -> bytes:
    return network.to_bytes(_FORMAT, about, len(_FEATURES_BY_VERSION))


def model_in(path: Path) -> Network:
    content = read_bytes(path)
    try:
        return read_model(content)
    except ViewaheadError as error:
        raise ViewaheadError(f"{path}: {error}") from None


@cache
def shipped() -> Network:
    return read_model(files("prediction.predictors.auto").joinpath("model.json").read_bytes())


AUTO = Auto()
