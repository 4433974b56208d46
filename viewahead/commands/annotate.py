import argparse
from pathlib import Path

from media_prep.annotation import read_video, side_files, write_annotated
from tiled_dash.files import read_bytes
from tiled_dash.object_tracks import read_object_tracks
from viewahead import options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("manifest", type=Path, metavar="MPD", help="It is changed in place.")
    parser.add_argument("--objects", type=Path, metavar="CSV", required=True, help="Object tracks.")
    options.add_views(parser, "Earlier viewers, from whom the VOSM is built.")
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    video, traces = read_video(arguments.manifest), options.views(arguments)
    tracks = read_object_tracks(arguments.objects, arguments.angles)
    sfd, files = side_files(video, tracks, traces, options.field_of_view(arguments))
    written = write_annotated(read_bytes(arguments.manifest), files, arguments.manifest)
    if arguments.json:
        output.print_json({"objects": len(sfd.objects), "viewers": len(traces), "files": list(map(str, written))})
    else:
        output.say(f"{len(sfd.objects)} objects, {len(traces)} viewers. Wrote {', '.join(map(str, written))}")
