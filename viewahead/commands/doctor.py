import argparse
import os

from edge_app.settings.sources import add_flags, read_settings
from host_system.errors import ViewaheadError
from viewahead import output
from viewahead.doctor.checks import checks
from viewahead.doctor.warning import CheckWarning


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--manifest",
        metavar="URL",
        help="Say whether this video is cached and prefetched, by playing a little of it through a trial edge. "
        "Its URL at the edge or the origin, or its path at the edge. A progressive file's will do too.",
    )
    output.add_json(parser)
    add_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    results = []
    for name, check in checks(read_settings(vars(arguments), os.environ), arguments.manifest):
        try:
            ok, found = True, check()
        except (ViewaheadError, OSError) as error:
            ok, found = False, str(error)
        is_warning = isinstance(found, CheckWarning)
        detail = found.detail if isinstance(found, CheckWarning) else found
        results.append({"name": name, "ok": ok, "warning": is_warning, "detail": detail})
        if not arguments.json:
            mark = "ok" if ok else "FAIL"
            if is_warning:
                mark = "warn"
            output.say(f"{mark:4}  {name:15} {detail}")
    all_ok = all(result["ok"] for result in results)
    if arguments.json:
        output.print_json({"ok": all_ok, "checks": results})
    return 0 if all_ok else 1
