"""Viewers who come and go for twenty minutes, and each process's memory meanwhile."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from typing import Any

from benchmarks.support.audience import held_out_traces
from benchmarks.support.testbed import ReferenceOrigin, edge_before
from prediction.offline.reference_video import reference_manifest
from prediction.players.request_schedule import PLAYERS, RequestSchedule
from tile_player.replay import Playback

_ARRIVAL_SECONDS = 2.0


def run(quick: bool) -> dict[str, Any]:
    """Videos come and go too: there are more than the edge is allowed to know."""
    seconds = 240 if quick else 1200
    chance = random.Random(1)
    samples = list[dict[str, float]]()
    with (
        ReferenceOrigin({"/v/manifest.mpd": reference_manifest(60)}) as origin,
        edge_before(origin.url, "--max-videos=30", "--cache-size=300m") as edge,
        ThreadPoolExecutor(1) as pool,
    ):
        playbacks = [
            Playback(
                f"{edge.url}/v/{number // 6 + chance.randrange(4)}/manifest.mpd",
                RequestSchedule(
                    chance.choice(held_out_traces()), chance.choice(list(PLAYERS)), seconds=chance.uniform(5, 35)
                ),
                number * _ARRIVAL_SECONDS + chance.random(),
                chance.randrange(25),
            )
            for number in range(int(seconds / _ARRIVAL_SECONDS))
        ]
        playing = pool.submit(origin.play, playbacks)
        while not playing.done():
            time.sleep(5)
            processes = edge.admin("/healthz")["processes"]
            samples.append({each["name"]: each["memory_bytes"] / 1e6 for each in processes})
        result = playing.result()
        warnings = edge.stderr_text().splitlines()
    size = len(samples) // 4
    quarters = [samples[start : start + size] for start in range(0, 4 * size, size)]
    megabytes = {name: [median(each[name] for each in quarter) for quarter in quarters] for name in samples[0]}
    return {
        "growth_mb": max(own[-1] - own[-2] for own in megabytes.values()),
        "megabytes_by_quarter": megabytes,
        "viewers": len(playbacks),
        "restarts": sum(each["restarts"] for each in processes),
        "warnings": warnings,
        "failed_requests": result["failed_requests"],
        "hit_rate": result["hit_rate"],
    }
