"""The reference video behind a delayed origin, a cache in front of it, and headless viewers."""

import asyncio
import random
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from email.utils import formatdate
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from host_system.garbage_collection import collect_seldom
from prediction.offline.reference_video import INITIALIZATION_BYTES, ORIGIN_DELAY, TILE_BYTES
from tile_player.metrics import PlayerMetrics
from tile_player.network.session import NetworkOptions
from tile_player.origin.delayed_origin import OriginRequest, OriginResponse
from tile_player.origin.origin_thread import OriginThread
from tile_player.replay import Playback, replay
from viewahead.launch import RunningEdge


def reference_answer(
    documents: dict[str, bytes], request: OriginRequest, sizes: Sequence[int] = TILE_BYTES
) -> OriginResponse:
    path = request.target.partition("?")[0]
    if path.endswith(".m4s"):
        return segment_reply(sizes[int(path[path.rindex("-q") + 2])])
    if path.endswith("-init.mp4"):
        return segment_reply(INITIALIZATION_BYTES)
    parts = path.split("/")
    document = documents.get(f"/{parts[1]}/{parts[-1]}")
    return OriginResponse(404) if document is None else OriginResponse(200, document)


def segment_reply(size: int) -> OriginResponse:
    """With the headers of a real web server."""
    return OriginResponse(200, _body(size), _headers(int(time.time())))


@cache
def _body(size: int) -> bytes:
    return random.Random(size).randbytes(size)


@lru_cache(maxsize=1)
def _headers(second: int) -> tuple[tuple[str, str], ...]:
    return ("Cache-Control", "max-age=3600"), ("Date", formatdate(second, usegmt=True))


class ReferenceOrigin(OriginThread):
    """Serves /KIND/COPY/FILE. Each copy is a video of its own to a cache; `documents` holds /KIND/FILE."""

    def __init__(
        self,
        documents: dict[str, bytes],
        delay: float = ORIGIN_DELAY,
        mbps: float | None = None,
        sizes: Sequence[int] = TILE_BYTES,
    ) -> None:
        self.documents, self._sizes = documents, sizes
        collect_seldom()  # with hundreds of viewers, a full collection stops them all and the origin for 300 ms
        super().__init__(self.look_up, delay, mbps=mbps)

    def look_up(self, request: OriginRequest) -> OriginResponse:
        return reference_answer(self.documents, request, self._sizes)

    def play(
        self, playbacks: Sequence[Playback], network: NetworkOptions | None = None, metrics: PlayerMetrics | None = None
    ) -> dict[str, Any]:
        """The viewers share the origin's thread: two busy threads would only wait for each other."""
        metrics, before = metrics or PlayerMetrics(), self.media_bytes
        asyncio.run_coroutine_threadsafe(replay(playbacks, metrics, network), self.loop).result()
        time.sleep(0.5)
        return metrics.summary(self.media_bytes - before)


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="viewahead-") as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


@contextmanager
def edge_before(origin_url: str, *flags: str) -> Iterator[RunningEdge]:
    with scratch() as folder, RunningEdge(folder / "state", f"--origin={origin_url}", *flags) as edge:
        yield edge


def spread(count: int, seconds: float = 1.0) -> list[float]:
    """Arrival times that are even over this long, and at every phase of a segment."""
    whole = max(1, round(seconds))
    return [number % whole + number / count for number in range(count)]
