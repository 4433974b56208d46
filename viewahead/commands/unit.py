import argparse
import logging
import re
import sys
import sysconfig
from importlib.resources import files
from pathlib import Path

from host_system.errors import ViewaheadError

log = logging.getLogger(__name__)

_USUAL_PROGRAM = "/opt/viewahead/bin/viewahead"
_HIDDEN_FOLDERS = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")  # by ProtectHome and PrivateTmp
_REFUSED_BY_SYSTEMD = re.compile(r"""[\x00-\x1f\x7f"'\\$]""")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Save it as /etc/systemd/system/viewahead.service. The settings go in /etc/viewahead.toml."


def run(arguments: argparse.Namespace) -> None:
    program = Path(sysconfig.get_path("scripts"), "viewahead")
    if not program.is_file():
        raise ViewaheadError(f"there is no {program}: install Viewahead in a virtual environment, as under /opt")
    for needed in (program, Path(sys.executable).resolve()):
        if any(needed.is_relative_to(folder) for folder in _HIDDEN_FOLDERS):
            log.warning("the service will not see %s: install under /opt, with the system's Python", needed)
    sys.stdout.buffer.write(unit_for(program).encode())


def unit_for(program: Path) -> str:
    if _REFUSED_BY_SYSTEMD.search(str(program)):
        raise ViewaheadError(f"systemd cannot run {str(program)!r}: install in a folder with a plainer name")
    word = str(program).replace("%", "%%")
    unit = files("viewahead").joinpath("viewahead.service").read_text(encoding="utf-8")
    return unit.replace(_USUAL_PROGRAM, f'"{word}"' if " " in word else word)
