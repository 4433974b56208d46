import argparse
import logging
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edge_app.settings import values
from host_system import extras
from host_system.errors import ViewaheadError
from host_system.files import write_atomically
from media_prep.encoding.checkpoints import MANIFEST, Checkpoints
from media_prep.encoding.codecs import CODECS, HEVC_TILES, PRESETS, read_ladder
from media_prep.encoding.plan import EncodingPlan
from media_prep.hevc_tiles.layout import with_hevc_tiles
from media_prep.hevc_tiles.programs import require_programs
from media_prep.manifest import add_pose_model, serialized
from media_prep.prepare import encode, preparing
from media_prep.source.summary import Summary
from media_prep.super_resolution import version_1
from media_prep.super_resolution.small_tiles import with_small_tiles
from media_prep.viewport_stream.layout import keeping_version_1_halves, sizes_of, usual_ladder, with_cube_map
from super_resolution.manifest_tracks import SCALES
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.mpd.xml import Element
from viewahead import output
from viewahead.arguments import options, sources
from viewahead.arguments.options import checked
from viewahead.preparing import annotation, live
from viewahead.preparing.republish import Republisher

if TYPE_CHECKING:
    from media_prep.optimal.planning import LayoutPlanner

log = logging.getLogger(__name__)

_LAYOUTS = ("grid", "polar", "optimal", "cubemap")
_TINY_SCALE, _TRAINING_STEPS = 4, 1500
_POSE_MODEL = "manifest.pose.json"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("video", metavar="VIDEO", help="A 360° or 180° video. With --live, also a URL or a device.")
    add("--out", type=Path, metavar="DIR", required=True, help=f"The folder for {MANIFEST} and the segments.")
    add("--grid", type=options.pair("6x4", 64), default=(6, 4), metavar="CxR", help="Columns and rows. Default: 6x4.")
    add(
        "--layout",
        choices=_LAYOUTS,
        default="grid",
        help="How the picture is cut into tiles. Default: grid. A cubemap is for the viewport stream.",
    )
    add("--equator", type=int, choices=(4, 12), default=4, help="For the polar layout: tiles around it. Default: 4.")
    add(
        "--codec",
        choices=CODECS,
        default="h264",
        help=f"Default: h264, which every browser plays. {HEVC_TILES} share one decoder, and need Kvazaar and MP4Box.",
    )
    add(
        "--ladder",
        type=checked(read_ladder),
        metavar="LIST",
        help="A rate factor for each quality, or a bitrate of the whole sphere: 2M,6M,15M. Default: 38,30,22, "
        "52,40,26 for AV1, and quantisers of 42,34,26 for hevc-tiles. "
        "A cubemap has two, the panorama's and the cube's: 30,18.",
    )
    add(
        "--segment-duration",
        type=checked(values.number(0.1, 30)),
        default=1.0,
        metavar="S",
        help="Seconds in a segment. Default: 1.",
    )
    add(
        "--size",
        type=options.pair("3840x1920", 16384),
        metavar="WxH",
        help="Scale first, so that the whole sphere has this size.",
    )
    add("--preset", choices=PRESETS, default="fast", help="Slower ones give smaller files. Default: fast.")
    add(
        "--jobs",
        type=checked(values.whole(1, 256)),
        metavar="N",
        help="How many FFmpeg processes run at once. Default: one for each core.",
    )
    add("--force", action="store_true", help="Replace another video in DIR.")
    add("--republish", action="store_true", help="Replace the same video in DIR without disturbing those who watch it.")
    sources.add_arguments(parser, with_sound=True)
    add = parser.add_argument_group("live").add_argument
    add("--live", action="store_true", help="Tile a camera's stream, or a looped file, in real time until Ctrl-C.")
    add(
        "--window",
        type=checked(values.number(0.4, 86400)),
        metavar="S",
        help=f"How far back segments are kept. Default: {live.WINDOW_SECONDS:g}.",
    )
    add("--input-format", metavar="NAME", help="FFmpeg's name for a kind of device, such as v4l2 or decklink.")
    add = parser.add_argument_group("the optimal layout, which needs --views").add_argument
    add(
        "--alpha",
        type=checked(values.number(0, 1e9)),
        default=1000,
        help="Weight of download against storage. Default: 1000.",
    )
    add(
        "--max-tiles",
        type=checked(values.whole(1, 900)),
        default=48,
        metavar="N",
        help="The most tiles in a layout. Default: 48.",
    )
    add("--skip-hidden", action="store_true", help="Players fetch no hidden tiles, even at the lowest quality.")
    add("--span", type=checked(values.whole(1, 10**6)), metavar="N", help="Segments that share a layout. Default: 4 s.")
    add(
        "--cell",
        type=int,
        choices=range(32, 513, 16),
        metavar="PIXELS",
        help="The side of the cells that tiles are made of, a multiple of 16. Default: the width / 30.",
    )
    add = parser.add_argument_group("super-resolution, for links too thin for the lowest quality").add_argument
    add(
        "--super-resolution",
        action="store_true",
        help="Add small copies of the tiles, and train models that rebuild them.",
    )
    add(
        "--tiny-scale",
        type=int,
        choices=SCALES,
        help=f"How many times smaller the picture that fills holes is. Default: {_TINY_SCALE}.",
    )
    add(
        "--training-steps",
        type=checked(values.whole(1, 10**7)),
        metavar="N",
        help=f"For each model. Default: {_TRAINING_STEPS}. A cube map's pose model takes more by default.",
    )
    annotation.add_arguments(parser)
    output.add_json(parser)
    parser.set_defaults(default_of=parser.get_default)


def run(arguments: argparse.Namespace) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if arguments.codec == HEVC_TILES:
        if arguments.live or arguments.super_resolution or arguments.layout != "grid":
            raise ViewaheadError(
                f"--codec {HEVC_TILES} does not go with --live, --super-resolution or another --layout"
            )
        require_programs()
    if arguments.live:
        live.run(arguments)
        return
    _refuse_stray_flags(arguments)
    cubemap = arguments.layout == "cubemap"
    source = sources.read(Path(arguments.video), arguments)
    plan = EncodingPlan.for_source(
        source,
        size=arguments.size,
        codec=arguments.codec,
        preset=arguments.preset,
        ladder=arguments.ladder or (usual_ladder(arguments.codec) if cubemap else None),
        segment_duration=arguments.segment_duration,
    )
    annotator = annotation.Annotator(arguments, arguments.out / MANIFEST)
    planner = None
    layouts = {}
    # With one quality, a player that took the hidden tiles too would gain nothing by any layout.
    skips_hidden = arguments.skip_hidden or len(plan.ladder) == 1
    if arguments.layout == "optimal":
        planner = _planner(arguments, plan, annotator.traces, skips_hidden)
    elif cubemap:
        plan = with_cube_map(plan)
    elif arguments.layout == "polar":
        plan = plan.with_polar_caps(arguments.equator)
    elif arguments.codec == HEVC_TILES:
        plan = with_hevc_tiles(plan, *arguments.grid)
    else:
        plan = plan.with_grid(*arguments.grid)
    if arguments.views and not (planner or cubemap or arguments.objects or arguments.detect or arguments.model):
        log.warning("--views gives a VOSM only together with --detect, --model or --objects")
    pose_model = _pose_model(annotator.traces, arguments.training_steps) if cubemap and annotator.traces else None
    republisher = None
    if arguments.republish:
        republisher = Republisher(arguments, plan, annotator.traces, skips_hidden=skips_hidden)
    with preparing(arguments.out) as checkpoints:
        sources.report(summary := Summary(source, source.samples()), arguments)
        if planner:
            plan, spans = planner.choose_layouts(checkpoints, arguments.force or arguments.republish, output.progress)
        if cubemap and not (arguments.force or arguments.republish):
            plan = keeping_version_1_halves(plan, checkpoints)
        if arguments.super_resolution:
            plan = _with_small_tiles(arguments, plan, checkpoints)
        if republisher:
            checkpoints = republisher.begin(checkpoints, plan)
        root = encode(plan, checkpoints, jobs=arguments.jobs, force=arguments.force, progress=output.progress)
        trained = _train(root, plan, checkpoints, arguments.training_steps) if arguments.super_resolution else None
        if republisher:
            republisher.approve(root)
        if pose_model:
            write_atomically(arguments.out / _POSE_MODEL, pose_model)
            add_pose_model(root, _POSE_MODEL)
        annotations = annotator.write(serialized(root), source)
        revision = republisher.finish() if republisher else {}
        if pose_model:
            annotations["files"].append(str(arguments.out / _POSE_MODEL))
        if planner:
            from media_prep.optimal.report import REPORT, comparison, render_report

            write_atomically(
                arguments.out / REPORT, render_report(plan, planner.cells, spans, skips_hidden=skips_hidden)
            )
            annotations["files"].append(str(arguments.out / REPORT))
            layouts = {"layouts": comparison(planner.cells, spans)}
    result = {
        "manifest": str(arguments.out / MANIFEST),
        "size": plan.size,
        "stereo": source.stereo,
        "frame_rate": float(source.frame_rate),
        "seconds": source.seconds,
        "segments": plan.segments,
        "tiles": max(len(span.tiles) for span in plan.spans),
        "qualities": len(plan.spans[0].tiles[0].renditions),
        "audio": bool(source.audio_channels),
        "source": summary.facts(),
        **annotations,
        **layouts,
        **revision,
        **({"super_resolution": trained} if trained else {}),
        **(sizes_of(plan) if cubemap else {}),
    }
    if arguments.json:
        output.print_json(result)
        return
    if cubemap:
        streams = "A panorama and {} cube tiles of {}×{}".format(len(plan.spans[0].cube_tiles), *result["cube_tile"])
    else:
        streams = f"{output.counted(result['tiles'], 'tile')} at {output.counted(result['qualities'], 'quality')}"
    objects = f", {output.counted(result['objects'], 'object')}" if result["objects"] else ""
    sphere = f"a sphere of {plan.size[0]}×{plan.size[1]}"
    print(f"{streams} on {sphere}, {output.counted(result['segments'], 'segment')}{objects}.")
    if trained:
        print(
            "Models of {model_bytes:,} bytes gain {psnr_gain_db:.1f} dB over plain scaling. Rebuilt tiles reach level "
            "{level:.1f} (the lowest quality is 1) for {share_of_lowest:.0%} of its bytes.".format(**trained)
        )
    if republisher:
        republisher.report()
    output.say(f"Wrote {', '.join(annotations['files'])}")


def _refuse_stray_flags(arguments: argparse.Namespace) -> None:
    if arguments.window or arguments.input_format:
        raise ViewaheadError("--window and --input-format go with --live")
    cubemap = arguments.layout == "cubemap"
    if cubemap and arguments.super_resolution:
        raise ViewaheadError("--super-resolution rebuilds tiles, and --layout cubemap has none")
    if arguments.super_resolution:
        extras.require("training", "--super-resolution")
    elif arguments.tiny_scale:
        raise ViewaheadError("--tiny-scale must go with --super-resolution")
    elif arguments.training_steps and not (cubemap and arguments.views):
        raise ViewaheadError("--training-steps must go with --super-resolution, or with --layout cubemap and --views")


def _with_small_tiles(arguments: argparse.Namespace, plan: EncodingPlan, checkpoints: Checkpoints) -> EncodingPlan:
    scale = arguments.tiny_scale or _TINY_SCALE
    steps = arguments.training_steps or _TRAINING_STEPS
    is_afresh = arguments.force or arguments.republish
    finished = None if is_afresh else version_1.finished_plan(plan, scale, steps, checkpoints)
    return finished or with_small_tiles(plan, scale)


def _train(root: Element, plan: EncodingPlan, checkpoints: Checkpoints, steps: int | None) -> dict[str, Any]:
    from media_prep.super_resolution.listing import add_trained_models

    return add_trained_models(root, plan, checkpoints, steps or _TRAINING_STEPS, output.progress)


def _pose_model(traces: list[HeadTrace], steps: int | None) -> bytes:
    extras.require("training", "--views with --layout cubemap")
    from media_prep.viewport_stream.pose_training import STEPS, train_pose_model

    return train_pose_model(traces, output.progress, steps or STEPS).to_bytes()


def _planner(
    arguments: argparse.Namespace, plan: EncodingPlan, traces: list[HeadTrace], skips_hidden: bool
) -> "LayoutPlanner":
    if not traces:
        raise ViewaheadError("--layout optimal fits the tiles to an audience: give head traces with --views")
    extras.require("optimal", "--layout optimal")
    from media_prep.optimal.planning import LayoutOptions, LayoutPlanner

    layout_options = LayoutOptions(arguments.alpha, arguments.max_tiles, arguments.span, arguments.cell, skips_hidden)
    return LayoutPlanner(plan, traces, options.field_of_view(arguments), layout_options)
