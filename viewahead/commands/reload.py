import argparse
import os
from pathlib import Path

from edge_app.settings.sources import read_settings
from edge_app.supervisor.control import ask_to_reload


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--state-dir", type=Path, metavar="DIR", help="The running edge's state folder. If unset: where serve has it."
    )
    parser.add_argument("--config", type=Path, metavar="FILE", help="Serve's TOML file, if it names the state folder.")


def run(arguments: argparse.Namespace) -> None:
    folder = arguments.state_dir or os.environ.get("VIEWAHEAD_STATE_DIR")
    folder = Path(folder).expanduser() if folder else read_settings(vars(arguments), os.environ).folder
    changed = ask_to_reload(folder)
    print(f"Reloaded. Changed: {', '.join(changed)}." if changed else "Reloaded. No setting has changed.")
