"""`viewahead prepare --live`."""

import argparse
import signal

from host_system.errors import ViewaheadError
from media_prep.encoding.checkpoints import MANIFEST, opened_checkpoints
from media_prep.encoding.plan import EncodingPlan
from media_prep.live.broadcast import Broadcast
from media_prep.live.capture import capturing, identity
from media_prep.source.summary import Summary
from viewahead import output
from viewahead.arguments import sources

WINDOW_SECONDS = 30.0
_FEWEST_SEGMENTS = 4  # players stay three behind the edge
_NEED_THE_WHOLE_VIDEO = (
    *("alpha", "max_tiles", "span", "cell", "skip_hidden", "super_resolution", "tiny_scale", "training_steps"),
    *("objects", "model", "detect", "preview", "views", "viewers", "angles", "yaw_offset", "mirror", "fov"),
)


def _refuse_other_flags(arguments: argparse.Namespace) -> None:
    if arguments.layout not in ("grid", "polar"):
        raise ViewaheadError(f"--layout {arguments.layout} does not go with --live: choose grid or polar")
    if arguments.jobs:
        raise ViewaheadError("--jobs does not go with --live, where one FFmpeg encodes all tiles")
    if arguments.republish:
        raise ViewaheadError("--republish does not go with --live, whose file names are new each time anyway")
    for name in _NEED_THE_WHOLE_VIDEO:
        if getattr(arguments, name) != arguments.default_of(name):
            raise ViewaheadError(f"--{name.replace('_', '-')} does not go with --live: it needs the whole video")


def run(arguments: argparse.Namespace) -> None:
    _refuse_other_flags(arguments)
    shortest = _FEWEST_SEGMENTS * arguments.segment_duration
    depth = arguments.window or max(WINDOW_SECONDS, shortest)
    if depth < shortest:
        raise ViewaheadError(f"--window must hold {_FEWEST_SEGMENTS} segments: give at least {shortest:g}")
    manifest = arguments.out / MANIFEST
    overrides = sources.overrides(arguments)
    with capturing(arguments.video, arguments.input_format, overrides) as (capture, source, recorded):
        plan = EncodingPlan.for_source(
            source,
            size=arguments.size,
            codec=arguments.codec,
            preset=arguments.preset,
            ladder=arguments.ladder,
            segment_duration=arguments.segment_duration,
        )
        polar = arguments.layout == "polar"
        plan = plan.with_polar_caps(arguments.equator) if polar else plan.with_grid(*arguments.grid)
        tiles = plan.spans[0].tiles
        summary = Summary(source, source.samples() if source.frames else None)

        def on_air() -> None:
            nonlocal summary
            if not source.frames:
                summary = Summary(source, capture.first_picture())
                sources.warn(summary.doubts)
            if not arguments.json:
                streams = f"{output.counted(len(tiles), 'tile')} at {output.counted(len(plan.ladder), 'quality')}"
                sound = "with sound" if source.audio_channels else "no sound"
                print(f"{plan.size[0]}×{plan.size[1]}, {streams}, {sound}.")
                output.say(f"Live at {manifest}, with the last {depth:g} s. Press Ctrl-C to end the broadcast.")

        with opened_checkpoints(arguments.out) as checkpoints:
            broadcast = Broadcast(plan, checkpoints, depth)
            broadcast.clear_folder(identity(arguments.video), arguments.force)
            sources.report(summary, arguments)
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda *_: broadcast.stop())
            broadcast.run(capture, on_air, paced=recorded)
    video = broadcast.video
    kept = video.end - video.segments[0].start / video.timescale
    if not arguments.json:
        output.say(f"The broadcast ended after {video.end:.0f} s. {manifest} now holds its last {kept:.0f} s.")
        return
    output.print_json(
        {
            "manifest": str(manifest),
            "size": plan.size,
            "stereo": source.stereo,
            "frame_rate": float(source.frame_rate),
            "seconds": kept,
            "segments": len(video.segments),
            "tiles": len(tiles),
            "qualities": len(plan.ladder),
            "audio": bool(source.audio_channels),
            "source": summary.facts(),
            "objects": 0,
            "viewers": 0,
            "files": [str(manifest)],
            "live": {"seconds": video.end, "most_seconds_late": round(broadcast.lateness.worst, 2)},
        }
    )
