import argparse
import logging
import signal
from pathlib import Path

from edge_app.settings import values
from media_prep.codecs import CODECS, PRESETS, read_ladder
from media_prep.journal import MANIFEST
from media_prep.manifest import serialized
from media_prep.prepare import encode, preparing
from media_prep.recipe import Recipe, grid_areas
from media_prep.source import probe
from viewahead import annotating, options, output
from viewahead.options import checked

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("video", type=Path, metavar="VIDEO", help="An equirectangular video.")
    add("--out", type=Path, metavar="DIR", required=True, help=f"Gets {MANIFEST} and the segments.")
    add("--grid", type=options.pair("6x4", 64), default=(6, 4), metavar="CxR", help="Columns and rows. Default: 6x4.")
    add("--codec", choices=CODECS, default="h264", help="Default: h264, which every browser plays.")
    add(
        "--ladder",
        type=checked(read_ladder),
        metavar="LIST",
        help="A rate factor for each quality, or a bitrate of the whole sphere: 2M,6M,15M. Default: 38,30,22, and "
        "52,40,26 for AV1.",
    )
    add("--segment-duration", type=checked(values.number(0.1, 30)), default=1.0, metavar="S", help="Default: 1.")
    add("--size", type=options.pair("3840x1920", 16384), metavar="WxH", help="Scale the picture first.")
    add("--preset", choices=PRESETS, default="fast", help="Slower ones give smaller files. Default: fast.")
    options.add_stereo(parser)
    add("--jobs", type=checked(values.whole(1, 256)), metavar="N", help="FFmpeg runs at once. Default: the cores.")
    add("--force", action="store_true", help="Replace another video in DIR.")
    annotating.add_arguments(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    source = probe(arguments.video, arguments.stereo)
    recipe = Recipe.for_source(
        source,
        size=arguments.size,
        codec=arguments.codec,
        preset=arguments.preset,
        ladder=arguments.ladder,
        segment_duration=arguments.segment_duration,
    )
    recipe = recipe.tiled(grid_areas(recipe.size, *arguments.grid))
    if arguments.views and not (arguments.objects or arguments.detect or arguments.model):
        log.warning("--views gives a VOSM only together with --detect, --model or --objects")
    annotator = annotating.Annotator(arguments, arguments.out / MANIFEST)
    with preparing(arguments.out) as journal:
        root = encode(recipe, journal, jobs=arguments.jobs, force=arguments.force, progress=output.progress)
        annotations = annotator.write(serialized(root), source)
    result = {
        "manifest": str(arguments.out / MANIFEST),
        "size": recipe.size,
        "stereo": source.stereo,
        "frame_rate": float(source.frame_rate),
        "seconds": source.seconds,
        "segments": recipe.segments,
        "tiles": max(len(span.tiles) for span in recipe.spans),
        "qualities": len(recipe.ladder),
        "audio": bool(source.audio_channels),
        **annotations,
    }
    if arguments.json:
        output.print_json(result)
        return
    eye = "" if source.stereo == "mono" else f" (the left eye of {source.stereo} stereo)"
    sound = "with sound" if result["audio"] else "no sound"
    print(f"{recipe.size[0]}×{recipe.size[1]}{eye}, {result['frame_rate']:.4g} frames a second, {sound}.")
    print("{tiles} tiles at {qualities} qualities, {segments} segments, {objects} objects.".format(**result))
    output.say(f"Wrote {', '.join(annotations['files'])}")
