"""The `viewahead` command."""

import argparse
import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from host_system.errors import ViewaheadError

COMMANDS = {
    "serve": "Run the edge cache in front of an origin.",
    "prepare": "Turn a 360° or 180° video into tiled DASH.",
    "demo": "Run the whole product on a rendered scene, with synthetic viewers.",
    "doctor": "Check a set-up, and say whether a video will be cached and prefetched.",
    "inspect": "Show what the edge understands of a DASH manifest, an HLS playlist or a progressive file.",
    "annotate": "Add object tracks (SFD), and which objects viewers watched (VOSM), to a manifest.",
    "replay": "Play a video with headless viewers who follow head traces, and measure the cache.",
    "compare": "Play your video through plain NGINX and through the edge, and show what each gives and costs.",
    "evaluate": "Compare predictors and budgets offline, on head traces or recorded traffic.",
    "fit": "Fit the default predictor to your own head traces.",
    "reload": "Have a running edge read its configuration again, and say whether it took it.",
    "unit": "Print the systemd unit that runs this install.",
    "health": "Report whether a running edge's processes are healthy, and exit 1 if not.",
    "export": "Save what a running edge has learned of a video's audience, as head traces.",
    "warm": "Have a running edge fetch a video before its viewers come, using only spare link.",
    "purge": "Drop what a running edge has cached under a path.",
    "origin": "Serve a folder with a set delay, as an origin to test against.",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"viewahead: {message} (see {self.prog} --help)\n")


def build_parser(chosen: Sequence[str]) -> argparse.ArgumentParser:
    """Only the chosen commands get their arguments, since that takes importing them."""
    parser = _Parser(prog="viewahead", description="An edge cache for tiled 360° DASH video.", allow_abbrev=False)
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        own = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in chosen:
            module = import_module(f"viewahead.commands.{name}")
            module.add_arguments(own)
            own.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else list(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace", line_buffering=True)
    logging.basicConfig(format="viewahead: %(message)s")
    logging.getLogger("host_system").setLevel(logging.DEBUG if os.environ.get("VIEWAHEAD_DEBUG") else logging.WARNING)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and idle threads spin
    try:
        parser = build_parser(words[:1])
        arguments, unknown = parser.parse_known_args(words)
        if unknown:
            parser.error(f"unrecognized arguments: {' '.join(map(_without_value, unknown))}")
        if arguments.version:
            print("viewahead", import_module("importlib.metadata").version("viewahead"))
        elif arguments.command is None:
            parser.print_help()
        else:
            return int(arguments.run(arguments) or 0)
    except ViewaheadError as error:
        return _fail(str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror or error))
    except KeyboardInterrupt:
        return 130
    return 0


def _without_value(word: str) -> str:
    """What follows a misspelt flag may be a secret."""
    return word.partition("=")[0] if word.startswith("--") else "***"


def _fail(message: str) -> int:
    print("viewahead:", "".join(each if each.isprintable() else " " for each in message), file=sys.stderr)
    return 1
