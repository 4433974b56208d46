"""Cold viewers behind a finite link, alone and while another video is being warmed."""

import time
from typing import Any

import requests

from benchmarks.support.audience import VIDEO_SECONDS, play_cold
from benchmarks.support.origin_link import need_mbps
from benchmarks.support.testbed import ReferenceOrigin, edge_before
from prediction.offline.reference_video import TILE_BYTES, reference_manifest

_VIEWERS, _ARRIVAL_SECONDS = 12, 3
_ROOMS = (3, 1.5)  # the link's rate, in times what the viewers need
_HEAD_START_SECONDS = 3  # in which the warm fills the link, so that it has to yield
_DOCUMENTS = {"/v/manifest.mpd": reference_manifest(VIDEO_SECONDS), "/long/manifest.mpd": reference_manifest(1200)}


def run(quick: bool) -> dict[str, Any]:
    rows = []
    for room in _ROOMS:
        rows.append(row(room, 12 if quick else 30))
        print(rows[-1], flush=True)
    return {"p95_vs_alone": max(each["p95_vs_alone"] for each in rows), "links": rows}


def row(room: float, seconds: float) -> dict[str, Any]:
    mbps = room * need_mbps(_DOCUMENTS["/v/manifest.mpd"], list(TILE_BYTES), _VIEWERS, seconds)
    with ReferenceOrigin(_DOCUMENTS, mbps=mbps) as origin, edge_before(origin.url) as edge:
        alone = play_cold(origin, edge.url, _VIEWERS, seconds, _ARRIVAL_SECONDS)
    with ReferenceOrigin(_DOCUMENTS, mbps=mbps) as origin, edge_before(origin.url) as edge:
        started = requests.post(f"{edge.admin_url}/api/warm", json={"path": "/long/premiere/manifest.mpd"}, timeout=20)

        def warmed() -> dict[str, Any]:
            return dict(edge.admin(f"/api/warm/{started.json()['id']}")["nodes"][0])

        time.sleep(_HEAD_START_SECONDS)
        before, began = warmed(), time.monotonic()
        beside = play_cold(origin, edge.url, _VIEWERS, seconds, _ARRIVAL_SECONDS)
        after, elapsed = warmed(), time.monotonic() - began
    del beside["overfetch"]  # the origin cannot tell the warm's bytes from waste
    return {
        "room": room,
        "link_mbps": mbps,
        "warm_mbps": (after["fetched_bytes"] - before["fetched_bytes"]) * 8e-6 / elapsed,
        "warmed_throughout": after["running"],
        "p95_vs_alone": beside["segment_p95_ms"] / alone["segment_p95_ms"],
        "alone": alone,
        "beside_a_warm": beside,
    }
