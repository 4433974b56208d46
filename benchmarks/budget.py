"""Generated players in the simulator, each alone on a cold node, beside the rule of same tile, next segment."""

from typing import Any

from benchmarks.support.audience import held_out_traces
from prediction.following.counters import VideoCounters
from prediction.following.engine import Policy
from prediction.offline.generated_players import GeneratedPlayer
from prediction.offline.next_segment import NextSegmentRule
from prediction.offline.reference_video import reference_video
from prediction.offline.simulator import SimulatedVideo, simulate
from prediction.offline.workloads import scripted_visit
from prediction.players.request_schedule import PLAYERS, RequestSchedule
from tiled_dash.geometry.traces import HeadTrace

_POLICY = Policy("auto", 5, 0.5)
_FIRST_SEED = 1000  # those below were used for tuning
_STILL_SECONDS = 20


def run(quick: bool) -> dict[str, Any]:
    traces, by_length = held_out_traces(), dict[int, list[tuple[VideoCounters, VideoCounters]]]()
    seeds = range(_FIRST_SEED, _FIRST_SEED + (200 if quick else 600))
    for seed in seeds:
        player = GeneratedPlayer.draw(seed)
        visits = [player.visit(traces[seed % len(traces)])]
        by_length.setdefault(player.segments, []).append((simulate(visits, _POLICY), NextSegmentRule().run(visits)))
    return {
        "players": len(seeds),
        "by_segments_watched": {length: _summary(pairs) for length, pairs in sorted(by_length.items())},
        "still_viewer_overfetch": {name: _still_overfetch(name, traces[0]) for name in PLAYERS},
    }


def _summary(pairs: list[tuple[VideoCounters, VideoCounters]]) -> dict[str, Any]:
    ours, rule = (sum(column, VideoCounters()) for column in zip(*pairs, strict=True))
    return {
        "players": len(pairs),
        "hit_rate": ours.hit_rate,
        "overfetch": ours.overfetch,
        "worst_overfetch": max(own.overfetch or 0.0 for own, _ in pairs),
        "rule_hit_rate": rule.hit_rate,
        "rule_overfetch": rule.overfetch,
        "with_fewer_hits_than_the_rule": sum(own.quality_hits < other.quality_hits for own, other in pairs),
    }


def _still_overfetch(player: str, moving: HeadTrace) -> float | None:
    still = HeadTrace(moving.viewer, moving.time, 0 * moving.yaw, 0 * moving.pitch)
    schedule = RequestSchedule(still, player, seconds=_STILL_SECONDS)
    return simulate([scripted_visit(SimulatedVideo(reference_video(60)), schedule)], _POLICY).overfetch
