import argparse
from pathlib import Path

from host_system.errors import ViewaheadError
from host_system.files import read_bytes
from media_prep.annotation.side_files import tiled_video
from media_prep.source.summary import Summary
from viewahead import output
from viewahead.arguments import sources
from viewahead.preparing import annotation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("manifest", type=Path, metavar="MPD", help="The manifest's file, which is changed in place.")
    parser.add_argument("--video", type=Path, help="The video that the tiles were cut from, to find objects in.")
    sources.add_arguments(parser)
    annotation.add_arguments(parser)
    output.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    tiled_video(manifest := read_bytes(arguments.manifest), arguments.manifest)
    if not arguments.objects and not arguments.video:
        raise ViewaheadError("give object tracks with --objects, or the source video with --video to detect them in")
    arguments.detect |= not arguments.objects
    source = sources.read(arguments.video, arguments) if arguments.video else None
    if source:
        sources.warn(Summary(source, source.samples()).doubts)
    result = annotation.Annotator(arguments, arguments.manifest).write(manifest, source)
    if arguments.json:
        output.print_json(result)
    else:
        objects = output.counted(result["objects"], "object")
        viewers = output.counted(result["viewers"], "viewer")
        output.say(f"{objects}, {viewers}. Wrote {', '.join(result['files'])}")
