import argparse
import math
import os
import signal
import tempfile
from functools import partial
from pathlib import Path

from edge_app.settings import values
from edge_app.settings.sources import DECLARED, flag, read_settings
from host_system.errors import ViewaheadError
from host_system.files import write_atomically
from prediction.players.request_schedule import PLAYERS, RequestSchedule
from tile_player.network.session import NetworkOptions
from tile_player.replay import Playback
from tiled_dash.credentials import masked
from tiled_dash.geometry.traces import HeadTrace
from tracking_data.table import parse_number
from viewahead import output
from viewahead.arguments import options
from viewahead.arguments.options import checked
from viewahead.comparing.first_look import first_look
from viewahead.comparing.measures import Run
from viewahead.comparing.page import page
from viewahead.comparing.plain_nginx import plain_nginx
from viewahead.comparing.report import CACHES, Report
from viewahead.comparing.runs import Conditions, edge, relayed
from viewahead.comparing.subject import Subject

_PAGE = "comparison.html"
_MOST_TRACES = 12  # that play unless --viewers names them
_SETTINGS = ("overfetch", "cache_size", "origin_host", "origin_ca", "programs")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    seconds, milliseconds = checked(values.number(0, 3600)), checked(values.number(0, 5000))
    add = parser.add_argument
    add("url", metavar="MANIFEST_URL", help="A DASH manifest or an HLS playlist on your origin.")
    add("--out", type=Path, default=Path(), metavar="DIR", help=f"Where to write {_PAGE}. Default: here.")
    output.add_json(parser)
    add(
        "--player",
        choices=list(PLAYERS),
        help="How the viewers ask, as in replay. Default: postloading for tiles, and adaptive for whole pictures.",
    )
    add(
        "--duration",
        type=checked(values.number(1, 3600)),
        default=20.0,
        metavar="S",
        help="Seconds that each viewer watches. Default: 20.",
    )
    add("--start", type=seconds, default=0.0, metavar="S", help="Where to start; if live, how far behind the edge.")
    add("--stagger", type=seconds, default=1.137, metavar="S", help="Seconds between arrivals. Default: 1.137.")
    options.add_views(parser, f"The first {_MOST_TRACES} viewers in it play. Default: synthetic ones.", synthetic=True)

    add = parser.add_argument_group("links").add_argument
    add("--origin-round-trip", type=milliseconds, default=0, metavar="MS", help="Added to the origin's own.")
    add("--origin-bandwidth", type=checked(values.number(0.1, 1e6)), metavar="MBIT/S", help="The origin's link.")
    add("--round-trip", type=milliseconds, default=0, metavar="MS", help="Of each viewer's link.")
    add("--bandwidth", metavar="MBIT/S|FILE", help="Each viewer's link: a steady rate, or a log.")

    add = parser.add_argument_group("settings, as for serve").add_argument
    add("--config", type=Path, metavar="FILE", help="Any others. Its listeners, state folder and logs are not used.")
    for name in _SETTINGS:
        add(flag(name), metavar=DECLARED[name]["metavar"], help=DECLARED[name]["meaning"])


def run(arguments: argparse.Namespace) -> None:
    on_termination = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the caches are deleted
    try:
        report = _compare(arguments)
    except ViewaheadError as error:
        raise ViewaheadError(" ".join(map(masked, str(error).split(" ")))) from None
    finally:
        signal.signal(signal.SIGTERM, on_termination)
    file = arguments.out / _PAGE
    if arguments.json:
        output.print_json({**report.as_json(), "page": str(file)})
    else:
        _print(report, file)
    write_atomically(file, page(report).encode(errors="replace"))


def _compare(arguments: argparse.Namespace) -> Report:
    subject = Subject.of(arguments.url, read_settings(vars(arguments), os.environ))
    link = options.bandwidth(arguments.bandwidth) if arguments.bandwidth else None
    network = NetworkOptions(round_trip=arguments.round_trip / 1000, bandwidth=link)
    traces, is_synthetic = _traces(arguments), arguments.views is None
    video = first_look(subject, arguments.start)
    _check_folder(arguments.out)

    is_tiled = len(video.tiled_periods[0].layout) > 1
    player, fov = arguments.player or ("postloading" if is_tiled else "adaptive"), options.field_of_view(arguments)
    scripts = (
        RequestSchedule(each, player, fov, arguments.duration, begins_with_visit=is_synthetic) for each in traces
    )
    playbacks = [
        Playback(subject.url, script, number * arguments.stagger, arguments.start, pauses=True)
        for number, script in enumerate(scripts)
    ]
    conditions = Conditions(subject, playbacks, network, arguments.origin_round_trip / 1000, arguments.origin_bandwidth)
    runs: dict[str, Run] = {}
    # The first run may warm a cache of the origin's own. That must not favour the edge.
    for name, start in (("viewahead", edge), ("plain", partial(plain_nginx, may_be_live=video.manifest.live))):
        with output.progress(CACHES[name], conditions.seconds) as advance, relayed(start, conditions) as cache:
            runs[name] = cache.run(partial(cache.measure, advance))
    return Report(conditions, runs, is_synthetic=is_synthetic, viewer_link=_in_words(arguments.bandwidth))


def _traces(arguments: argparse.Namespace) -> list[HeadTrace]:
    if arguments.views is None:
        return options.synthetic_views(arguments, arguments.duration)
    traces, _ = options.views(arguments)
    return traces if arguments.viewers else traces[:_MOST_TRACES]


def _in_words(bandwidth: str | None) -> str:
    if not bandwidth:
        return "no limit"
    return f"the rates in {bandwidth}" if math.isnan(parse_number(bandwidth)) else f"{bandwidth} Mbit/s"


def _check_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ViewaheadError(f"cannot write the page in {folder.absolute()}: {error.strerror} (see --out)") from None


def _print(report: Report, file: Path) -> None:
    for line in [*report.method, ""]:
        output.say(line)
    output.print_table(["", *CACHES.values(), ""], [each.cells for each in report.findings])
    for line in ["", report.conclusion, *report.cautions, f"The charts are in {file}"]:
        output.say(line)
