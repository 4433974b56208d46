"""`auto` in the simulator, on videos and viewers that it was not fitted to; its accuracy; and its cost."""

import time
from collections.abc import Sequence
from typing import Any

from benchmarks.support import authors_experiment, data
from host_system.processes import cores
from prediction.offline.evaluation import Evaluation, Trial
from prediction.offline.reference_video import GRID, reference_video
from prediction.offline.simulator import Visit
from prediction.offline.workloads import cold_visits
from prediction.planning.jobs import ViewHistory, Window
from prediction.planning.predictor_interface import VideoContext, ViewQuery
from prediction.predictors.auto.predictor import AUTO
from tiled_dash.geometry.layout import Layout, pack_tiles
from tiled_dash.geometry.sphere import DEFAULT_FOV, FieldOfView

ALONE, WITH_HISTORY = (Trial("auto", 5, 0.5, signals) for signals in ("motion", "crowd"))


def visits(
    videos: Sequence[int],
    player: str,
    most_seconds: int,
    *,
    layout: Layout = GRID,
    segment_duration: float = 1.0,
    fov: FieldOfView = DEFAULT_FOV,
    annotated: bool | None = None,
) -> list[Visit]:
    return [
        visit
        for video in videos
        for visit in cold_visits(
            reference_video(min(most_seconds, data.seconds_of(video)), layout, segment_duration),
            data.later_viewers(video),
            player,
            history=data.earlier_viewers(video),
            objects=() if annotated is None else data.objects(video, annotated),
            fov=fov,
        )
    ]


def results(own: list[Visit], **trials: Trial) -> dict[str, Any]:
    found = Evaluation(own).run_all(list(trials.values()), cores(), lambda _: None)
    measures = ("hit_rate", "overfetch", "segment_hit", "turn_hit")
    return {
        name: {measure: result[measure] for measure in measures} for name, result in zip(trials, found, strict=True)
    }


def run(quick: bool) -> dict[str, Any]:
    seconds, brief = (120, 60) if quick else (1000, 160)
    result: dict[str, Any] = {"cost_ms": _cost(), "seaware_reference": authors_experiment.scores()}
    for player in ("stock", "serial", "postloading"):
        more = (
            {"same": Trial("same", 1), "with_pose": WITH_HISTORY._replace(signals="pose")} if player != "serial" else {}
        )
        result[player] = results(
            visits(data.TEST_VIDEOS, player, seconds), no_history=ALONE, history=WITH_HISTORY, **more
        )
    unfitted = {
        "5x5": visits(data.TEST_VIDEOS, "stock", brief, layout=Layout.grid(5, 5)),
        "9x3, 1.5 s, 95x75": visits(
            data.TEST_VIDEOS, "stock", brief, layout=Layout.grid(9, 3), segment_duration=1.5, fov=FieldOfView(95, 75)
        ),
    }
    result["other_layouts"] = {name: results(own, auto=ALONE, same=Trial("same", 1)) for name, own in unfitted.items()}
    return result


def _cost() -> dict[str, float]:
    """For each viewer at k = 5, asked in turn about real views."""
    video = data.TEST_VIDEOS[0]
    windows = [Window(ahead, ahead) for ahead in range(1, 6)]
    simulated_video = visits([video], "stock", 120)[0].simulated_video
    queries = []
    for trace in data.later_viewers(video):
        views = [pack_tiles(view) for view in GRID.visible(*trace.at(range(112)))]
        queries += [
            ViewQuery(segment_index, ViewHistory.of_views(views[segment_index : segment_index - 12 : -1]), windows)
            for segment_index in range(12, 112)
        ]
    costs = {}
    for suffix, crowd in (("", {}), ("_with_history", simulated_video.crowd.rows)):
        context = VideoContext(simulated_video.video.periods[0], None, crowd)
        for name, size in (("one_viewer", 1), ("in_batches", 100)):
            began = time.perf_counter()
            for start in range(0, len(queries), size):
                AUTO.predict(context, queries[start : start + size])
            costs[name + suffix] = (time.perf_counter() - began) / len(queries) * 1000
    return costs
