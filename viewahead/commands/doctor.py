import argparse
import os

from edge_app.settings.sources import add_flags, read_settings
from host_system.errors import ViewaheadError
from viewahead import output
from viewahead.doctor.caution import Caution
from viewahead.doctor.checks import checks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--manifest",
        metavar="URL",
        help="Say whether this video is cached and prefetched, by playing a little of it through a trial edge. "
        "Its URL at the edge or the origin, or its path at the edge.",
    )
    output.add_json(parser)
    add_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    results = []
    for name, check in checks(read_settings(vars(arguments), os.environ), arguments.manifest):
        try:
            well, found = True, check()
        except (ViewaheadError, OSError) as error:
            well, found = False, str(error)
        detail = found.detail if isinstance(found, Caution) else found
        results.append({"name": name, "ok": well, "warning": isinstance(found, Caution), "detail": detail})
        if not arguments.json:
            mark = "warn" if isinstance(found, Caution) else "ok" if well else "FAIL"
            output.say(f"{mark:4}  {name:15} {detail}")
    all_well = all(result["ok"] for result in results)
    if arguments.json:
        output.print_json({"ok": all_well, "checks": results})
    return 0 if all_well else 1
