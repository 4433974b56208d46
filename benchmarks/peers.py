"""The reference workload, live, through plain NGINX, Traffic Server and Viewahead; and the simulator beside it."""

from typing import Any

from benchmarks.support import peers
from benchmarks.support.audience import cold_playbacks, held_out_traces
from benchmarks.support.testbed import ReferenceOrigin, edge_before
from prediction.offline.evaluation import Evaluation, Trial
from prediction.offline.reference_video import reference_manifest, reference_video
from prediction.offline.workloads import cold_visits
from tile_player.network.session import NetworkOptions

_MEASURES = ("hit_rate", "overfetch", "segment_hit", "turn_hit")


def run(quick: bool) -> dict[str, Any]:
    seconds = 30 if quick else 60
    traces = held_out_traces()
    players = dict[str, dict[str, Any]]()
    with ReferenceOrigin({"/v/manifest.mpd": reference_manifest(seconds)}) as origin:
        for player in ("stock", "postloading"):
            caches = players[player] = {}
            for name, start in (
                ("plain_nginx", peers.plain_nginx),
                ("traffic_server", peers.traffic_server),
                ("viewahead", edge_before),
            ):
                # A cold plain cache misses everything, however long the run.
                length = 5 if name == "plain_nginx" else seconds
                with start(origin.url) as cache:
                    result = origin.play(
                        cold_playbacks(cache.url, len(traces), length, player=player),
                        NetworkOptions(identity="user-agent"),
                    )
                caches[name] = {key: result[key] for key in _MEASURES} | {"segment_ms": result["latency_ms"]["segment"]}
            simulated = Evaluation(cold_visits(reference_video(seconds), traces, player)).run(Trial("auto", 5, 0.5))
            caches["simulated"] = {key: simulated[key] for key in _MEASURES}
            print(player, caches, flush=True)
    gap = max(abs(each["viewahead"]["hit_rate"] - each["simulated"]["hit_rate"]) for each in players.values())
    return {"simulator_gap": gap, "viewers": len(traces), "seconds": seconds, **players}
