"""The reference workload, live: viewers 44 to 48 of each Wu video, each with a cold copy of the video."""

from typing import Any

from benchmarks.support import data
from benchmarks.support.testbed import ReferenceOrigin, edge_before, spread
from media_prep.annotation import naming, side_files
from prediction.reference import reference_manifest, reference_video
from prediction.workload import Script
from tile_player.replay import Play
from viewahead.output import figure, percent

# Name, predictor, horizon, whether there are side files.
_RUNS = (
    ("seaware_k1", "seaware", 1, True),
    ("seaware_k2", "seaware", 2, True),
    ("seaware_k5", "seaware", 5, True),
    ("seaware_k5_no_side_files", "seaware", 5, False),
    ("same_k1", "same", 1, False),
)


def run(quick: bool) -> dict[str, Any]:
    seconds = 45 if quick else 160
    documents = {"/plain/manifest.mpd": reference_manifest(seconds)}
    for video in data.VIDEOS:
        _, files = side_files(reference_video(seconds), data.objects(video), data.earlier_viewers(video))
        documents[f"/{video}/manifest.mpd"] = naming(
            reference_manifest(seconds), {name: f"{name}.json" for name in files}
        )
        documents |= {f"/{video}/{name}.json": content for name, content in files.items()}
    viewers = [(video, trace) for video in data.VIDEOS for trace in data.later_viewers(video)]
    runs = {}
    with ReferenceOrigin(documents) as origin:
        for name, predictor, horizon, annotated in _RUNS:
            with edge_before(origin.url, f"--predictor={predictor}", f"--horizon={horizon}") as edge:
                plays = [
                    Play(
                        f"{edge.url}/{video if annotated else 'plain'}/{video}-{trace.viewer}/manifest.mpd",
                        Script(trace),
                        delay,
                    )
                    for (video, trace), delay in zip(viewers, spread(len(viewers), 4), strict=True)
                ]
                result = origin.play(plays)
            runs[name] = {
                key: result[key] for key in ("hit_rate", "overfetch", "segment_hit", "failed_requests", "latency_ms")
            }
            print(
                f"{name:26} hit rate {percent(result['hit_rate'])}, overfetch {figure(result['overfetch'])}, "
                f"segment hit {percent(result['segment_hit'])}",
                flush=True,
            )
    return {"hit_rate": runs["seaware_k5"]["hit_rate"], "viewers": len(viewers), "seconds": seconds, "runs": runs}
