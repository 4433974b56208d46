"""Arguments that several commands share, so that they are alike in all."""

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from edge_app.settings import values
from host_system.errors import ViewaheadError
from tile_player.network.bandwidth_log import BandwidthLog, read_bandwidth_log
from tile_player.synthetic import synthetic_viewer
from tiled_dash.geometry.sphere import DEFAULT_FOV, FieldOfView
from tiled_dash.geometry.traces import HeadTrace
from tracking_data.angle_columns import DEGREES_IN
from tracking_data.table import parse_number
from viewahead.arguments import traces as trace_arguments

T = TypeVar("T")

SYNTHETIC_SECONDS = 60.0  # of a synthetic viewer's visit, unless the user says how long
_LONGEST_SYNTHETIC_VISIT = 3600  # seconds; such a trace takes about a second to make
_SYNTHETIC_VIEWERS, _MOST_SYNTHETIC_VIEWERS = 6, 1000


def checked(read: Callable[[str], T]) -> Callable[[str], T]:
    """A reader of settings as an argument's type."""

    def convert(text: str) -> T:
        try:
            return read(text.strip())
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"must be {error}, not {text!r}") from None

    return convert


def pair(example: str, highest: int) -> Callable[[str], tuple[int, int]]:
    def read(text: str) -> tuple[int, int]:
        match = re.fullmatch(r"(\d{1,6}) *[x×X*] *(\d{1,6})", text)
        if not match or not all(1 <= int(each) <= highest for each in match.groups()):
            raise ValueError(f"two numbers from 1 to {highest}, such as {example}")
        return int(match[1]), int(match[2])

    return checked(read)


def add_views(
    parser: argparse.ArgumentParser,
    meaning: str,
    *,
    required: bool = False,
    several: bool = False,
    synthetic: bool = False,
) -> None:
    """With `synthetic`, the command calls `synthetic_views` where no traces are given."""
    group = parser.add_argument_group("head traces")
    group.add_argument(
        "--views",
        type=Path,
        metavar="TRACES",
        required=required,
        nargs="+" if several else None,
        help=f"A file or folder. {meaning}",
    )
    how_many = f" Without --views, how many synthetic viewers. Default: {_SYNTHETIC_VIEWERS}." if synthetic else ""
    group.add_argument(
        "--viewers", metavar="NAMES", help=f"Only these viewers of the traces, such as 1-43,47.{how_many}"
    )
    trace_arguments.add_reading(group)
    group.add_argument(
        "--angles",
        choices=tuple(DEGREES_IN),
        help="The unit, where the files leave it in doubt. Fractions are of the picture, from its top left corner.",
    )
    group.add_argument(
        "--yaw-offset",
        type=checked(values.number(-360, 360)),
        default=0.0,
        metavar="DEGREES",
        help="Added to every yaw.",
    )
    group.add_argument("--mirror", action="store_true", help="The traces' yaw grows leftwards.")
    group.add_argument(
        "--fov",
        type=pair("100x90", 179),
        default=DEFAULT_FOV,
        metavar="WxH",
        help="The view in degrees. Default: 100x90.",
    )


def views(arguments: argparse.Namespace) -> tuple[list[HeadTrace], list[trace_arguments.TraceSummary]]:
    """The chosen viewers, and what the command's JSON says under `traces`."""
    if arguments.views is None:
        return [], []
    traces, trace_summary = trace_arguments.read_views(arguments, arguments.views)
    return trace_arguments.chosen_viewers(arguments, traces), [trace_summary]


def synthetic_views(arguments: argparse.Namespace, seconds: float) -> list[HeadTrace]:
    """As many viewers as --viewers says, the same in every run. Play them with `begins_with_visit`."""
    if seconds > _LONGEST_SYNTHETIC_VISIT:
        raise ViewaheadError(f"without --views, --duration must be at most {_LONGEST_SYNTHETIC_VISIT} s")
    try:
        count = values.whole(1, _MOST_SYNTHETIC_VIEWERS)(arguments.viewers or str(_SYNTHETIC_VIEWERS))
    except ValueError as error:
        raise ViewaheadError(f"without --views, --viewers must be {error}, not {arguments.viewers!r}") from None
    return [synthetic_viewer(seed, seconds) for seed in range(count)]


def bandwidth(text: str) -> BandwidthLog:
    """A viewer's link, from a rate in Mbit/s or the name of a log."""
    if math.isnan(rate := parse_number(text)):
        return read_bandwidth_log(Path(text))
    if rate <= 0:
        raise ViewaheadError("--bandwidth must be above 0 Mbit/s")
    return BandwidthLog.steady(rate * 1e6)


def field_of_view(arguments: argparse.Namespace) -> FieldOfView:
    return FieldOfView(*map(float, arguments.fov))
