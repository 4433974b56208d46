"""Each process killed and frozen while viewers play: requests that fail, and the time until all is well again."""

import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise
from typing import Any

import psutil
import redis
import requests

from benchmarks.support.audience import cold_playbacks
from benchmarks.support.testbed import ReferenceOrigin, edge_before
from prediction.offline.reference_video import reference_manifest
from tile_player.origin.delayed_origin import OriginRequest, OriginResponse
from viewahead.launch import RunningEdge

_FAULTS = [
    (name, number) for name in ("app", "observer", "worker-1", "redis") for number in (signal.SIGKILL, signal.SIGSTOP)
]
_VIEWERS = 30
_GAP_SECONDS = 0.5  # without a prefetch, with that many viewers, means that prefetching has stopped


def run(quick: bool) -> dict[str, Any]:
    window = 8 if quick else 12
    seconds, prefetches = 6 + window * (len(_FAULTS) + 1), list[float]()
    with ReferenceOrigin({"/v/manifest.mpd": reference_manifest(seconds)}) as origin, edge_before(origin.url) as edge:

        def watched(call: OriginRequest) -> OriginResponse:
            if call.headers.get("user-agent") == "Viewahead":
                prefetches.append(call.time)
            return origin.look_up(call)

        origin.content = watched
        with ThreadPoolExecutor(1) as pool:
            playing = pool.submit(origin.play, cold_playbacks(edge.url, _VIEWERS, seconds, arrival=2))
            time.sleep(5)
            faults = {}
            for name, number in [*_FAULTS, ("redis", None)]:
                began = time.time()
                victim = _strike(edge, name, number)
                well, failed, slowest = _poll(edge, victim, began + window)
                times = [began, *(each for each in prefetches if each > began), began + window]
                resumed = max((end for start, end in pairwise(times) if end - start > _GAP_SECONDS), default=began)
                label = f"{name} {number.name if number else 'emptied'}"
                faults[label] = {
                    "recovery_s": max(well, resumed) - began,
                    "failed_manifests": failed,
                    "slowest_manifest_ms": slowest,
                }
                print(label, faults[label], flush=True)
            result = playing.result()
    return {
        "failed_requests": result["failed_requests"] + sum(each["failed_manifests"] for each in faults.values()),
        "recovery_s": max(each["recovery_s"] for each in faults.values()),
        "requests": result["requests"],
        "tile_p99_ms": result["latency_ms"]["all"]["p99"],
        "faults": faults,
    }


def _strike(edge: RunningEdge, name: str, number: signal.Signals | None) -> int | None:
    if number is None:
        config = dict(re.findall(r"(port|requirepass) (\w+)", (edge.state_dir / "run/redis.conf").read_text()))
        redis.Redis("127.0.0.1", int(config["port"]), password=config["requirepass"]).flushall()
        return None
    victim = psutil.Process(next(each["pid"] for each in edge.admin("/healthz")["processes"] if each["name"] == name))
    for process in [victim, *victim.children()]:
        process.send_signal(number)
    return victim.pid


def _poll(edge: RunningEdge, victim: int | None, until: float) -> tuple[float, int, float]:
    """When the node last looked unwell, how many manifests failed meanwhile, and the slowest in milliseconds."""
    unwell, failed, slowest = 0.0, 0, 0.0
    while (began := time.time()) < until:
        failed += not requests.get(f"{edge.url}/v/0/manifest.mpd", timeout=20).ok
        slowest, well = max(slowest, 1000 * (time.time() - began)), False
        with suppress(requests.RequestException):
            health = requests.get(f"{edge.admin_url}/healthz", timeout=0.3).json()
            well = health["status"] == "ok" and victim not in [each["pid"] for each in health["processes"]]
        unwell = unwell if well else time.time()
        time.sleep(0.05)
    return unwell, failed, slowest
