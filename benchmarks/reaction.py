"""From a viewer's requests to the first prefetch at the origin; and the wait of one who collides with a prefetch."""

import itertools
import re
import time
from typing import Any

from benchmarks.support import peers
from benchmarks.support.audience import ARRIVAL_SECONDS, cold_playbacks
from benchmarks.support.testbed import ReferenceOrigin, edge_before
from prediction.offline.reference_video import reference_manifest
from prediction.players.request_schedule import ScheduledRequest
from tile_player.metrics import PlayerMetrics, percentiles
from tile_player.network.session import NetworkOptions, Session
from tile_player.network.transport import Reply
from tile_player.origin.delayed_origin import OriginRequest, OriginResponse
from tiled_dash.presentation.segments import Address

_VIEWERS = 50
_SEGMENT = re.compile(r"/v/([^/]+)/t\d+-q\d-(\d+)\.m4s")


class _Timed(PlayerMetrics):
    def __init__(self) -> None:
        super().__init__()
        self.asked: dict[tuple[str, int], float] = {}

    def record_reply(self, ask: ScheduledRequest, reply: Reply, turn: bool) -> bool:
        if (address := ask.track.address(ask.segment_index)) and (match := _SEGMENT.search(address.url)):
            key, began = (match[1], int(match[2])), time.time() - reply.seconds
            self.asked[key] = min(began, self.asked.get(key, began))
        return super().record_reply(ask, reply, turn)


def run(quick: bool) -> dict[str, Any]:
    seconds = 25 if quick else 35
    with ReferenceOrigin({"/v/manifest.mpd": reference_manifest(seconds)}) as origin:
        with edge_before(origin.url) as edge:
            ours = _reactions(origin, edge.url, seconds, "ours")
            latency = edge.stats()["latency_ms"]
            collisions = _collisions(origin, edge.url)
        with peers.traffic_server(origin.url) as peer:
            theirs = _reactions(origin, peer.url, 20, "theirs")
    return {
        "p95_ms": ours["p95"],
        "viewers": _VIEWERS,
        "reaction_ms": ours,
        "traffic_server_reaction_ms": theirs,
        "predict_ms": latency["predict"],
        "queue_ms": latency["queue"],
        **collisions,
    }


def _reactions(origin: ReferenceOrigin, url: str, seconds: float, name: str) -> dict[str, float | None]:
    metrics, fetched = _Timed(), dict[tuple[str, int], float]()

    def watched(call: OriginRequest) -> OriginResponse:
        if match := _SEGMENT.match(call.target):
            fetched.setdefault((match[1], int(match[2])), call.time)
        return origin.look_up(call)

    origin.content = watched
    all_playing = time.time() + ARRIVAL_SECONDS + 2
    origin.play(cold_playbacks(url, _VIEWERS, seconds, name=name, arrival=ARRIVAL_SECONDS), metrics=metrics)
    # Where nothing was prefetched, the origin first hears of the next segment a second later, and that is counted.
    pairs = (
        (began, fetched.get((copy, number + 1)))
        for (copy, number), began in metrics.asked.items()
        if all_playing < began < all_playing + seconds - ARRIVAL_SECONDS - 2
    )
    return percentiles([max(0.0, arrived - began) for began, arrived in pairs if arrived])


def _collisions(origin: ReferenceOrigin, url: str) -> dict[str, Any]:
    """Another client asks for some prefetched tiles 0 to 70 ms after their prefetch reached the origin."""
    waits, turn, sessions = list[float](), itertools.count(), list[Session]()

    def collide(path: str) -> None:
        sessions[:] = sessions or [Session(NetworkOptions())]
        sessions[0].get(Address(url + path), False, lambda reply: waits.append(reply.seconds))

    def watched(call: OriginRequest) -> OriginResponse:
        if call.headers.get("user-agent") == "Viewahead" and ".m4s" in call.target and (count := next(turn)) % 29 == 0:
            origin.loop.call_later(count % 8 / 100, collide, call.target)
        return origin.look_up(call)

    origin.content = watched
    misses = origin.play(cold_playbacks(url, 10, 8, name="colliding", arrival=1))["latency_ms"]["miss"]
    return {"collision_ms": percentiles(waits), "plain_miss_ms": misses["p50"]}
