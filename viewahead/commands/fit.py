import argparse
from pathlib import Path

from host_system.errors import ViewaheadError
from host_system.files import write_atomically
from prediction.predictors.auto.fitting import TrainingVideo, fit_predictor
from prediction.predictors.auto.predictor import model_bytes
from tracking_data.object_tracks import read_object_tracks
from viewahead import output
from viewahead.arguments import options
from viewahead.arguments import traces as trace_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_views(parser, "One for each video.", required=True, several=True)
    parser.add_argument(
        "--objects",
        type=Path,
        nargs="+",
        default=[],
        metavar="CSV",
        help="Object tracks, one file for each video, in the order of --views.",
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="The model's file, for `serve --model`."
    )
    output.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    if len(arguments.objects) > len(arguments.views):
        raise ViewaheadError("there are more files of --objects than of --views")
    if not arguments.out.parent.is_dir() or arguments.out.is_dir():
        raise ViewaheadError(f"--out {arguments.out} must be a file in a folder that exists")
    tracks = iter([read_object_tracks(path, arguments.angles) for path in arguments.objects])
    footage, trace_summaries = [], []
    for path in arguments.views:
        traces, trace_summary = trace_arguments.read_views(arguments, path)
        footage.append(TrainingVideo(trace_arguments.chosen_viewers(arguments, traces), next(tracks, ())))
        trace_summaries.append(trace_summary)
    viewers = sum(len(each.traces) for each in footage)
    with output.progress("Fitting", 1) as advance:
        network = fit_predictor(footage, advance)
    about = f"Fitted to {output.counted(viewers, 'viewer')} of {output.counted(len(footage), 'video')}."
    write_atomically(arguments.out, model_bytes(network, about))
    if arguments.json:
        output.print_json(
            {"viewers": viewers, "videos": len(footage), "traces": trace_summaries, "files": [str(arguments.out)]}
        )
    else:
        output.say(f"{about} Wrote {arguments.out}")
