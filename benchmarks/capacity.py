"""The most viewers held within one point of the unloaded hit rate, what each costs, and a cache that is too small."""

import os
import time
from collections.abc import Callable, Sequence
from typing import Any

from benchmarks.support import peers
from benchmarks.support.audience import (
    ARRIVAL_SECONDS,
    BROWSER,
    VIDEO_SECONDS,
    cold_playbacks,
    shared_playbacks,
)
from benchmarks.support.testbed import ReferenceOrigin, edge_before
from host_system.processes import cores
from host_system.resources import usage
from prediction.following.engine import Policy
from prediction.offline.chart import Axis, chart
from prediction.offline.reference_video import reference_manifest, reference_video
from prediction.offline.simulator import SimulatedVideo, Visit, simulate
from tile_player.replay import Playback

Level = dict[str, Any]

# Cold levels are multiples of the 15 test viewers, so that each has the same mix as the unloaded one.
_UNLOADED, _COLD = 15, (45, 60, 75, 90, 105, 120, 150)
_SHARED = (75, 100, 150, 200, 300, 400, 600)


def run(quick: bool) -> dict[str, Any]:
    seconds = 14 if quick else 20
    with ReferenceOrigin({"/v/manifest.mpd": reference_manifest(VIDEO_SECONDS)}) as origin:
        with edge_before(origin.url) as edge:
            time.sleep(2)
            before = usage(edge.child.pid)
            time.sleep(10)
            idle = usage(edge.child.pid)

        def cold_audience(url: str, count: int) -> list[Playback]:
            return cold_playbacks(url, count, seconds, arrival=ARRIVAL_SECONDS)

        def shared_audience(url: str, count: int) -> list[Playback]:
            return shared_playbacks(url, count, seconds)

        unloaded = _level(origin, _UNLOADED, cold_audience, None)
        cold = _search(_COLD, lambda count: _level(origin, count, cold_audience, lambda _: unloaded["hit_rate"]))
        cold.insert(0, unloaded)
        held = [level for level in cold if level["held"]][-1:] or cold[:1]
        plain_cpu = _plain_cpu_ms(origin, held[0]["viewers"], seconds)
        shared = _search(_SHARED, lambda count: _level(origin, count, shared_audience, _simulated_hit_rate))
    return {
        "cold_viewers": max((each["viewers"] for each in cold if each["held"]), default=0),
        "shared_viewers": max((each["viewers"] for each in shared if each["held"]), default=0),
        "cpu_vs_plain": held[0]["cpu_ms_per_viewer_second"] / plain_cpu,
        "plain_cpu_ms_per_viewer_second": plain_cpu,
        "idle": {"core_share": (idle.cpu_seconds - before.cpu_seconds) / 10, "megabytes": idle.megabytes},
        "cold": cold,
        "shared": shared,
    }


def _plain_cpu_ms(origin: ReferenceOrigin, count: int, seconds: float) -> float:
    """What plain NGINX takes for a second of a cold viewer."""
    with peers.plain_nginx(origin.url) as peer:
        before = usage(peer.pid).cpu_seconds
        result = origin.play(cold_playbacks(peer.url, count, seconds, arrival=ARRIVAL_SECONDS), BROWSER)
        return float(1000 * (usage(peer.pid).cpu_seconds - before) / result["counts"]["segments"])


def _simulated_hit_rate(playbacks: Sequence[Playback]) -> float:
    """The same viewers in the simulator, where nothing ever waits for a core."""
    video = reference_video(VIDEO_SECONDS)
    simulated = {play.url: SimulatedVideo(video) for play in playbacks}
    visits = [
        Visit(simulated[play.url], play.delay, list(play.script.rounds(video.period_at, int(play.start))))
        for play in playbacks
    ]
    return simulate(visits, Policy("auto", 5, 0.5)).hit_rate or 0.0


def _search(counts: Sequence[int], measure: Callable[[int], Level]) -> list[Level]:
    """By bisection, for the most that are held."""
    levels = []
    while counts:
        middle = len(counts) // 2
        levels.append(level := measure(counts[middle]))
        counts = counts[middle + 1 :] if level["held"] else counts[:middle]
    return sorted(levels, key=lambda level: level["viewers"])


def _level(
    origin: ReferenceOrigin,
    count: int,
    audience: Callable[[str, int], list[Playback]],
    unloaded_rate: Callable[[Sequence[Playback]], float] | None,
) -> Level:
    with edge_before(origin.url) as edge:
        playbacks = audience(edge.url, count)
        began = time.monotonic()
        stack = usage(edge.child.pid)
        generator = usage(os.getpid(), descendants=False)
        result = origin.play(playbacks, BROWSER)
        elapsed, after = time.monotonic() - began, usage(edge.child.pid)
        generating = usage(os.getpid(), descendants=False).cpu_seconds - generator.cpu_seconds
        by_process = {each["name"]: each["cpu_seconds"] for each in edge.admin("/healthz")["processes"]}
    unloaded = unloaded_rate(playbacks) if unloaded_rate else result["hit_rate"]
    slowest = result["latency_ms"]["segment"]["p99"]
    level = {
        "viewers": count,
        "held": result["hit_rate"] >= unloaded - 0.01 and not result["failed_requests"] and slowest < 1000,
        "hit_rate": result["hit_rate"],
        "unloaded_hit_rate": unloaded,
        "overfetch": result["overfetch"],
        "segment_p99_ms": slowest,
        "cpu_ms_per_viewer_second": 1000 * (after.cpu_seconds - stack.cpu_seconds) / result["counts"]["segments"],
        "generator_share_of_machine": generating / elapsed / cores(),
        "megabytes": after.megabytes,
        "cpu_seconds": by_process,
    }
    print(level, flush=True)
    return level


def plot(result: dict[str, Any]) -> str:
    series = {name: [(level["viewers"], level["hit_rate"]) for level in result[name]] for name in ("cold", "shared")}
    most = max(own[-1][0] for own in series.values())
    lowest = min(rate for own in series.values() for _, rate in own)
    return chart(series, Axis("Viewers", 0, most * 1.05), Axis("Hit rate", min(0.8, lowest - 0.02), 1, percent=True))
