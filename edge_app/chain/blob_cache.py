"""A worker's copies of the blobs that it plans with. Any of them can be read from Redis again."""

import math
import zlib
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import numpy as np
import redis
from cachetools import TTLCache

from edge_app.chain.messages import JobGroup, blob_key, unpack
from prediction.planning.predictor_interface import Predictor
from prediction.planning.shape import Shape
from prediction.predictors import load_predictor
from prediction.predictors.auto.predictor import Auto, read_model
from prediction.predictors.seaware.model import Semantics
from prediction.predictors.seaware.sfd import Sfd
from prediction.predictors.seaware.vosm import Vosm
from tiled_dash.geometry.layout import Layout, Rectangle
from tiled_dash.geometry.sphere import Ints

T = TypeVar("T")

_KEPT_SECONDS = 20.0


class MissingBlobError(Exception):
    """Redis has lost it, or has yet to get it."""


class BlobCache:
    def __init__(self, client: redis.Redis) -> None:
        self._client = client
        self._entries: TTLCache[Hashable, Any] = TTLCache(math.inf, _KEPT_SECONDS)

    def shape(self, group: JobGroup) -> Shape:
        def build() -> tuple[Layout, Ints, bool]:
            rectangles, projection, table, has_lower_copy = unpack(self._blob(group.tiles))
            return Layout(tuple(Rectangle(*each) for each in rectangles), projection), np.array(table), has_lower_copy

        return Shape(*self._cached(group.tiles, build), group.segment_duration, group.time_of_zero)

    def semantics(self, group: JobGroup) -> Semantics | None:
        if (digest := group.sfd) is None:
            return None

        def build() -> Semantics:
            sfd = self._cached(digest, lambda: Sfd.from_bytes(self._blob(digest)))
            return Semantics(sfd, Vosm.from_bytes(self._blob(group.vosm), sfd) if group.vosm else None)

        return self._cached((digest, group.vosm), build)

    def predictor(self, name: str, model: str | None) -> Predictor:
        predictor = load_predictor(name)
        assert predictor
        return (
            self._cached(model, lambda: Auto(read_model(self._blob(model)))) if model and name == "auto" else predictor
        )

    def drop_unused(self) -> None:
        self._entries.expire()

    def _cached(self, key: Hashable, build: Callable[[], T]) -> T:
        """What is kept under this key, or else what `build` gives. Each use keeps it for longer."""
        value: T = build() if (kept := self._entries.get(key)) is None else kept
        self._entries[key] = value
        return value

    def _blob(self, digest: str) -> bytes:
        packed = cast(bytes | None, self._client.get(blob_key(digest)))
        if packed is None:
            raise MissingBlobError(digest)
        return zlib.decompress(packed)
