import argparse
import os

from edge_app.node import Node
from edge_app.settings.sources import add_flags, read_settings
from edge_app.supervisor.health import read_health
from host_system.errors import ViewaheadError
from viewahead import output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    output.add_json(parser)
    add_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    settings = read_settings(vars(arguments), os.environ)
    processes = [each for each in read_health(Node(settings, "")) if each["name"].partition("-")[0] in settings.roles]
    if not processes:
        raise ViewaheadError(f"nothing is running in {settings.folder}")
    ok = all(each["up"] for each in processes)
    if arguments.json:
        output.print_json({"ok": ok, "processes": processes})
    else:
        output.print_table(
            ["Process", "State", "Restarts"], [[each["name"], each["state"], each["restarts"]] for each in processes]
        )
    return 0 if ok else 1
