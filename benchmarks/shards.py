"""The same viewers through one, two and four observers: their hits, and the CPU time of each process."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from benchmarks.support.audience import ARRIVAL_SECONDS, BROWSER, VIDEO_SECONDS, cold_playbacks, shared_playbacks
from benchmarks.support.testbed import ReferenceOrigin, edge_before
from host_system.resources import usage
from prediction.offline.reference_video import reference_manifest
from tile_player.replay import Playback

_COLD_VIEWERS, _SHARED_VIEWERS = 60, 200  # few enough for two cores to prefetch in full with four observers


def run(quick: bool) -> dict[str, Any]:
    seconds, counts = (14, (1, 2)) if quick else (20, (1, 2, 4))
    audiences: dict[str, Callable[[str], list[Playback]]] = {
        "cold": lambda url: cold_playbacks(url, _COLD_VIEWERS, seconds, arrival=ARRIVAL_SECONDS),
        "shared": lambda url: shared_playbacks(url, _SHARED_VIEWERS, seconds),
    }
    with ReferenceOrigin({"/v/manifest.mpd": reference_manifest(VIDEO_SECONDS)}) as origin:
        return {name: [_measure(origin, audience, count) for count in counts] for name, audience in audiences.items()}


def _measure(origin: ReferenceOrigin, audience: Callable[[str], list[Playback]], observers: int) -> dict[str, Any]:
    with edge_before(origin.url, f"--observers={observers}") as edge:
        pids = {each["name"]: each["pid"] for each in edge.stats()["processes"]}
        before = {name: usage(pid) for name, pid in pids.items()}
        result = origin.play(audience(edge.url), BROWSER)
        after = {name: usage(pid) for name, pid in pids.items()}
        counts = edge.stats()["counts"]
    spent = {name: after[name].cpu_seconds - before[name].cpu_seconds for name in pids}
    by_role = defaultdict[str, float](float)
    for name, seconds in spent.items():
        by_role["router" if name.endswith("router") else name.partition("-")[0]] += seconds
    shards = [name for name in pids if name.startswith("observer") and not name.endswith("router")]
    level = {
        "observers": observers,
        "hit_rate": result["hit_rate"],
        "overfetch": result["overfetch"],
        "failed_requests": result["failed_requests"],
        "prefetches_shed": counts["prefetches_shed"],
        "cpu_ms_per_viewer_second": {role: 1000 * own / result["counts"]["segments"] for role, own in by_role.items()},
        "shares_of_observers": [spent[name] / by_role["observer"] for name in shards],
        "megabytes_per_observer": sum(after[name].megabytes for name in shards) / observers,
    }
    print(level, flush=True)
    return level
