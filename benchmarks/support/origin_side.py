"""Hit rate and overfetch from what the origin sent. No cache's own word is taken, so all are judged alike."""

import math
import time
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from prediction.offline.reference_video import ORIGIN_DELAY
from prediction.players.request_schedule import ScheduledRequest
from tile_player.origin.delayed_origin import OriginRequest, OriginResponse, RequestHandler
from tile_player.origin.origin_thread import OriginThread


class Transfer(NamedTuple):
    """A body that left the origin."""

    path: str
    finished: float
    size: int


class Request(NamedTuple):
    """A viewer's request for a media segment."""

    path: str
    asked: float
    size: int
    in_hit_rate: bool
    failed: bool = False


class LoggingOrigin(OriginThread):
    """Its transfers are timed by `time.monotonic`."""

    def __init__(self, content: RequestHandler, delay: float = ORIGIN_DELAY, mbps: float | None = None) -> None:
        self.transfers: list[Transfer] = []
        super().__init__(content, delay, mbps=mbps)

    def on_sent(self, request: OriginRequest, response: OriginResponse) -> None:
        if request.method == "GET" and response.status in (200, 206):
            self.transfers.append(Transfer(request.path, time.monotonic(), len(response.body)))


def is_in_hit_rate(ask: ScheduledRequest) -> bool:
    """Tiles above the lowest quality, or any segment of an untiled video."""
    return ask.track.quality > 0 or not ask.period.ladders


def judge(requests: Sequence[Request], transfers: Iterable[Transfer]) -> dict[str, Any]:
    """A hit is a segment that the origin had finished sending before the viewer asked."""
    first_finished: dict[str, float] = {}
    origin_bytes = 0
    for transfer in transfers:
        first_finished[transfer.path] = min(transfer.finished, first_finished.get(transfer.path, math.inf))
        origin_bytes += transfer.size
    rated = [request for request in requests if request.in_hit_rate]
    hits = sum(not request.failed and first_finished.get(request.path, math.inf) < request.asked for request in rated)
    asked_bytes = sum(request.size for request in requests if not request.failed)
    return {
        "hit_rate": hits / len(rated) if rated else None,
        "overfetch": origin_bytes / asked_bytes - 1 if asked_bytes else None,
        "requests": len(requests),
        "failed_requests": sum(request.failed for request in requests),
    }
