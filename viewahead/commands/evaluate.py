import argparse
import json
from pathlib import Path
from typing import Any

from edge_app.settings import values
from host_system.errors import ViewaheadError
from host_system.files import read_bytes, write_atomically
from host_system.processes import cores
from media_prep.annotation.side_files import tiled_video
from prediction.offline.evaluation import BUDGETS, SIGNALS, Evaluation, evaluate
from prediction.offline.recording import read_recording
from prediction.offline.reference_video import reference_video
from prediction.offline.report import render_report
from prediction.offline.simulator import Visit
from prediction.offline.workloads import cold_visits
from prediction.players.request_schedule import PLAYERS
from prediction.predictors.auto.predictor import Auto, model_in
from tiled_dash.geometry.traces import HeadTrace
from tracking_data.head_traces.files import select_viewers
from tracking_data.object_tracks import read_object_tracks
from viewahead import output
from viewahead.arguments import options
from viewahead.arguments import traces as trace_arguments
from viewahead.arguments.options import checked
from viewahead.output import figure, percent

_MEASURES = ["Hit rate", "Overfetch", "Segment hit", "Turn hit"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, ratio = parser.add_argument, values.number(0, 100)
    options.add_views(parser, "Each viewer watches once, through a cold cache.")
    add("--traffic", type=Path, metavar="FILE", help="Instead of traces, what `serve --record` wrote.")
    add("--history", metavar="NAMES", help="Viewers of the traces whom the edge has served before, such as 1-43.")
    add("--manifest", type=Path, metavar="MPD", help="The video. Default: 6×4 tiles of 4.7, 13 and 33 kB a second.")
    add("--objects", type=Path, metavar="CSV", help="Object tracks, for the SFD and VOSM.")
    add("--player", choices=list(PLAYERS), default="stock", help="The player to simulate. Default: stock.")
    add(
        "--origin-delay",
        type=checked(values.number(0, 60_000)),
        default=80,
        metavar="MS",
        help="The origin's time to first byte. Default: 80.",
    )
    add(
        "--horizon",
        type=checked(values.whole(1, 30)),
        default=5,
        metavar="K",
        help="The most segments that the predictor auto prefetches ahead. Default: 5.",
    )
    add(
        "--overfetch",
        type=checked(ratio),
        default=0.5,
        metavar="RATIO",
        help="The prefetch budget at which the predictor's inputs are compared.",
    )
    add(
        "--budgets",
        type=checked(values.several(ratio)),
        default=BUDGETS,
        metavar="LIST",
        help="Other values of --overfetch to try.",
    )
    add("--model", type=Path, metavar="FILE", help="One that `viewahead fit` wrote, instead of the shipped one.")
    add(
        "--out",
        type=Path,
        metavar="DIR",
        default=Path("evaluation"),
        help="The folder for report.html and results.json.",
    )
    output.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    if bool(arguments.views) == bool(arguments.traffic):
        raise ViewaheadError("give either head traces with --views or recorded traffic with --traffic")
    auto = Auto(model_in(arguments.model) if arguments.model else None)
    if arguments.traffic:
        visits, trace_summaries = read_recording(arguments.traffic), []
    else:
        everyone, trace_summary = trace_arguments.read_views(arguments, arguments.views)
        visits, trace_summaries = _visits(arguments, everyone), [trace_summary]
    evaluation = Evaluation(visits, arguments.origin_delay / 1000, auto, knows_poses=not arguments.traffic)
    arguments.out.mkdir(parents=True, exist_ok=True)
    with output.progress("Evaluating", 1) as advance:
        results = evaluate(evaluation, arguments.budgets, arguments.overfetch, arguments.horizon, cores(), advance)
    results["traces"] = trace_summaries
    title = arguments.traffic.name if arguments.traffic else f"{arguments.views.name} on the {arguments.player} player"
    write_atomically(arguments.out / "results.json", json.dumps(results, indent=2).encode())
    write_atomically(arguments.out / "report.html", render_report(results, title).encode(errors="replace"))
    if arguments.json:
        output.print_json(results | {"files": [str(arguments.out / name) for name in ("report.html", "results.json")]})
        return
    rows = [[row["predictor"], row["horizon"], row["budget"], *_measures(row)] for row in results["predictors"]]
    output.print_table(["Predictor", "Horizon", "Budget", *_MEASURES], rows)
    print()
    output.print_table(
        ["Signals", *_MEASURES], [[SIGNALS[row["signals"]], *_measures(row)] for row in results["signals"]]
    )
    output.say(f"Wrote {arguments.out / 'report.html'} and {arguments.out / 'results.json'}")
    print(f"\n{results['recommendation']['text']}")


def _visits(arguments: argparse.Namespace, everyone: list[HeadTrace]) -> list[Visit]:
    traces = trace_arguments.chosen_viewers(arguments, everyone)
    history = select_viewers(everyone, arguments.history) if arguments.history else []
    if not (traces := [trace for trace in traces if trace.viewer not in {each.viewer for each in history}]):
        raise ViewaheadError("--history leaves no viewer to evaluate on")
    if arguments.manifest:
        video = tiled_video(read_bytes(arguments.manifest), arguments.manifest)
    else:
        video = reference_video(max(1, int(max(trace.end for trace in traces))))
    objects = read_object_tracks(arguments.objects, arguments.angles) if arguments.objects else []
    fov = options.field_of_view(arguments)
    return cold_visits(video, traces, arguments.player, history=history, objects=objects, fov=fov, reports_pose=True)


def _measures(row: dict[str, Any]) -> list[str]:
    return [percent(row["hit_rate"]), figure(row["overfetch"]), percent(row["segment_hit"]), percent(row["turn_hit"])]
