"""A worker's copies of the videos that it plans for. Any of them can be read from Redis again."""

import time
import zlib
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import redis

from edge_app.chain.messages import VideoSources, blob_key, unpack
from prediction.planning.predictor_interface import Predictor
from prediction.predictors import load_predictor
from prediction.predictors.auto.predictor import Auto, read_model
from prediction.predictors.seaware.model import Semantics
from prediction.predictors.seaware.sfd import Sfd
from prediction.predictors.seaware.vosm import Vosm
from tiled_dash.video import TiledVideo, read_video

T = TypeVar("T")

_KEPT_SECONDS = 20.0


class MissingBlobError(Exception):
    """Redis has lost it, or has yet to get it."""


class VideoCache:
    def __init__(self, client: redis.Redis) -> None:
        self._client = client
        self._entries: dict[Hashable, tuple[float, Any]] = {}

    def video(self, sources: VideoSources) -> TiledVideo:
        def build() -> TiledVideo:
            indexes = unpack(self._blob(sources.indexes)) if sources.indexes else ()
            return read_video(self._blob(sources.manifest), sources.url, indexes, with_next_segment=True)

        return self._cached((sources.url, sources.manifest, sources.indexes), build)

    def semantics(self, sources: VideoSources) -> Semantics | None:
        if (digest := sources.sfd) is None:
            return None

        def build() -> Semantics:
            sfd = self._cached(digest, lambda: Sfd.from_bytes(self._blob(digest)))
            return Semantics(sfd, Vosm.from_bytes(self._blob(sources.vosm), sfd) if sources.vosm else None)

        return self._cached((digest, sources.vosm), build)

    def predictor(self, name: str, model: str | None) -> Predictor:
        predictor = load_predictor(name)
        assert predictor
        return (
            self._cached(model, lambda: Auto(read_model(self._blob(model)))) if model and name == "auto" else predictor
        )

    def drop_unused(self) -> None:
        oldest = time.monotonic() - _KEPT_SECONDS
        self._entries = {key: entry for key, entry in self._entries.items() if entry[0] > oldest}

    def _cached(self, key: Hashable, build: Callable[[], T]) -> T:
        value: T = self._entries[key][1] if key in self._entries else build()
        self._entries[key] = time.monotonic(), value
        return value

    def _blob(self, digest: str) -> bytes:
        packed = cast(bytes | None, self._client.get(blob_key(digest)))
        if packed is None:
            raise MissingBlobError(digest)
        return zlib.decompress(packed)
