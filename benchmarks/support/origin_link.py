"""Cold viewers behind an origin link of a few times their need, or behind --origin-mbps of that rate."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

from benchmarks.support import peers
from benchmarks.support.audience import VIDEO_SECONDS, cold_playbacks, play_cold
from benchmarks.support.testbed import ReferenceOrigin, edge_before
from prediction.offline.reference_video import TILE_BYTES, reference_manifest
from tiled_dash.reading import read_video
from tiled_dash.video import INITIALIZATION

_AUDIENCES = ((24, 1), (3, 15))  # viewers, and their tiles' size in times the reference's: 2.7 and 40 Mbit/s each
_ROOMS, _CAPPED_ROOMS = (3, 1.4, 1.2, 0.9), (1.4, 1.2)
_ARRIVAL_SECONDS = 3


def rows(quick: bool) -> list[dict[str, Any]]:
    """The two audiences play at the same time. Together they leave half of two cores idle."""
    with ProcessPoolExecutor(len(_AUDIENCES), multiprocessing.get_context("spawn")) as pool:
        return [each for own in pool.map(partial(_rows_of, quick), _AUDIENCES) for each in own]


def _rows_of(quick: bool, audience: tuple[int, int]) -> list[dict[str, Any]]:
    found = []
    for room in _ROOMS[1:] if quick else _ROOMS:
        found.append(row(*audience, room, 12 if quick else 30, with_cap=room in _CAPPED_ROOMS and not quick))
        print(found[-1], flush=True)
    return found


def row(viewers: int, scale: int, room: float, seconds: float, *, with_cap: bool) -> dict[str, Any]:
    """`room` is the link's rate in times what the viewers need."""
    sizes = [size * scale for size in TILE_BYTES]
    documents = {"/v/manifest.mpd": reference_manifest(VIDEO_SECONDS, sizes=sizes)}
    mbps = room * need_mbps(documents["/v/manifest.mpd"], sizes, viewers, seconds)
    with ReferenceOrigin(documents, mbps=mbps, sizes=sizes) as origin:
        with peers.plain_nginx(origin.url) as peer:
            plain = play_cold(origin, peer.url, viewers, seconds, _ARRIVAL_SECONDS)
        with edge_before(origin.url) as edge:
            ours = play_cold(origin, edge.url, viewers, seconds, _ARRIVAL_SECONDS)
    capped = None
    if with_cap:
        with (
            ReferenceOrigin(documents, sizes=sizes) as origin,
            edge_before(origin.url, f"--origin-mbps={mbps}") as edge,
        ):
            capped = play_cold(origin, edge.url, viewers, seconds, _ARRIVAL_SECONDS)
    return {
        "viewers": viewers,
        "room": room,
        "link_mbps": mbps,
        "extra_failures": ours["failed_requests"] - plain["failed_requests"],
        "p95_vs_plain": ours["segment_p95_ms"] / plain["segment_p95_ms"],
        "viewahead": ours,
        "plain_nginx": plain,
        "with_origin_mbps": capped,
    }


def need_mbps(manifest: bytes, sizes: list[int], viewers: int, seconds: float) -> float:
    video = read_video(manifest, "http://origin.invalid/manifest.mpd")
    rounds = (each for one in cold_playbacks("", viewers, seconds) for each in one.script.rounds(video.period_at, 0))
    return (
        sum(sizes[ask.track.quality] for each in rounds for ask in each.asks if ask.segment_index != INITIALIZATION)
        * 8e-6
        / seconds
    )
