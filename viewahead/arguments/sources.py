"""The flags that say what a source video is, and the report of what was understood, alike in every command."""

import argparse
import logging
import re
from pathlib import Path

from media_prep.source.interpretation import PROJECTION_NAMES, STEREO_MODES, Overrides
from media_prep.source.metadata.spherical import Pose
from media_prep.source.summary import Summary
from media_prep.source.video import Source, probe
from viewahead import output
from viewahead.arguments.options import checked

log = logging.getLogger(__name__)

_DEGREES = r" *([+-]?\d{1,3}(?:\.\d+)?)°? *"


def add_arguments(parser: argparse.ArgumentParser, *, with_sound: bool = False) -> None:
    add = parser.add_argument_group("what the video is, where its metadata is missing or wrong").add_argument
    add("--stereo", choices=STEREO_MODES, default="auto", help="How it holds two eyes, of which the left is kept.")
    add(
        "--projection",
        choices=PROJECTION_NAMES,
        metavar="NAME",
        help=f"One of {', '.join(PROJECTION_NAMES)}. VR180 is half-equirectangular, and YouTube's cube map is eac.",
    )
    add(
        "--coverage",
        type=checked(_coverage),
        metavar="W[xH]",
        help="The degrees that a cropped panorama, a flat picture or each fisheye lens spans, such as 360x120.",
    )
    add(
        "--pose",
        type=checked(_pose),
        metavar="YAW,PITCH,ROLL",
        help="Turn the picture left, up and anticlockwise by these degrees: 0,0,180 for a camera that hung upside "
        "down. Write --pose=-90,0,0 if it starts with a minus.",
    )
    if with_sound:
        add("--ambisonics", action="store_true", help="Sound tracks of 4, 6, 9, 11, 16 or 18 channels are ambiX.")


def overrides(arguments: argparse.Namespace) -> Overrides:
    ambisonics = getattr(arguments, "ambisonics", False)
    return Overrides(arguments.stereo, arguments.projection, arguments.coverage, arguments.pose, ambisonics)


def read(path: Path, arguments: argparse.Namespace) -> Source:
    return probe(path, overrides(arguments))


def report(summary: Summary, arguments: argparse.Namespace) -> None:
    """With --json, only the warnings."""
    if not arguments.json:
        for title, text in summary.lines().items():
            output.say(f"{title + ':':<12}{text}")
    warn(summary.warnings)


def warn(warnings: list[str]) -> None:
    for warning in warnings:
        log.warning("warning: %s", warning)


def _coverage(text: str) -> tuple[float, float | None]:
    found = re.fullmatch(rf"{_DEGREES}(?:[x×X*,]{_DEGREES})?", text)
    if not found or not all(10 <= float(each) <= 360 for each in found.groups() if each):
        raise ValueError("degrees from 10 to 360, such as 190 or 360x120")
    return float(found[1]), float(found[2]) if found[2] else None


def _pose(text: str) -> Pose:
    if not (found := re.fullmatch(",".join([_DEGREES] * 3), text)):
        raise ValueError("yaw, pitch and roll in degrees, such as 0,0,180")
    return Pose.checked(*map(float, found.groups()))
