import argparse
import os

from edge_app.settings.sources import add_flags, read_settings
from tiled_dash.errors import ViewaheadError
from viewahead import output
from viewahead.checks import checks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--manifest", metavar="PATH", help="A manifest on the origin to try.")
    output.add_json(parser)
    add_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    results = []
    for name, check in checks(read_settings(vars(arguments), os.environ), arguments.manifest):
        try:
            well, detail = True, check()
        except (ViewaheadError, OSError) as error:
            well, detail = False, str(error)
        results.append({"name": name, "ok": well, "detail": detail})
        if not arguments.json:
            output.say(f"{'ok  ' if well else 'FAIL'}  {name:15} {detail}")
    all_well = all(result["ok"] for result in results)
    if arguments.json:
        output.print_json({"ok": all_well, "checks": results})
    return 0 if all_well else 1
