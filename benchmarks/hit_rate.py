"""The reference workload, live: viewers 44 to 48 of each Wu video, each with a cold copy of the video."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

from benchmarks.support import data
from benchmarks.support.testbed import ReferenceOrigin, edge_before
from media_prep.annotation.side_files import side_files, with_side_files
from prediction.offline.reference_video import reference_manifest, reference_video
from prediction.players.request_schedule import RequestSchedule
from tile_player.metrics import PlayerMetrics
from tile_player.replay import Playback

_SECONDS, _ARRIVAL_SECONDS = 160, 0.43
# Name, predictor, horizon, whether there are side files.
_RUNS = (
    ("seaware_k1", "seaware", 1, True),
    ("seaware_k2", "seaware", 2, True),
    ("seaware_k5", "seaware", 5, True),
    ("seaware_k5_no_side_files", "seaware", 5, False),
    ("same_k1", "same", 1, False),
)


def run(quick: bool) -> dict[str, Any]:
    """Every run has an edge of its own. They play side by side, in rounds of one viewer of each video."""
    rounds, boards = 1 if quick else 5, {name: PlayerMetrics() for name, *_ in _RUNS}
    documents = {"/plain/manifest.mpd": reference_manifest(_SECONDS)}
    for video in data.VIDEOS:
        _, files = side_files(reference_video(_SECONDS), data.objects(video), data.earlier_viewers(video))
        documents[f"/{video}/manifest.mpd"] = with_side_files(
            reference_manifest(_SECONDS), {name: f"{name}.json" for name in files}
        )
        documents |= {f"/{video}/{name}.json": content for name, content in files.items()}
    with ExitStack() as held, ThreadPoolExecutor(len(_RUNS)) as pool:
        origins = [held.enter_context(ReferenceOrigin(documents)) for _ in _RUNS]
        edges = [
            held.enter_context(edge_before(origin.url, f"--predictor={predictor}", f"--horizon={horizon}"))
            for origin, (_, predictor, horizon, _) in zip(origins, _RUNS, strict=True)
        ]

        def play(position: int) -> dict[str, Any]:
            (name, _, _, annotated), origin = _RUNS[position], origins[position]
            for round_ in range(rounds):
                playbacks = [
                    Playback(
                        f"{edges[position].url}/{video if annotated else 'plain'}/{video}-{round_}/manifest.mpd",
                        RequestSchedule(data.later_viewers(video)[(number + round_) % 5]),
                        (number * len(_RUNS) + position) * _ARRIVAL_SECONDS,
                    )
                    for number, video in enumerate(data.VIDEOS)
                ]
                origin.play(playbacks, metrics=boards[name])
            summary = boards[name].summary(origin.media_bytes)
            return {
                key: summary[key] for key in ("hit_rate", "overfetch", "segment_hit", "failed_requests", "failures")
            }

        runs = dict(zip(boards, pool.map(play, range(len(_RUNS))), strict=True))
    viewers = rounds * len(data.VIDEOS)
    return {"hit_rate": runs["seaware_k5"]["hit_rate"], "viewers": viewers, "seconds": _SECONDS, "runs": runs}
