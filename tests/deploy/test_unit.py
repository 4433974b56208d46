import configparser
import shlex
import shutil
import sys

import pytest

from edge_app.settings.declared import Settings
from host_system import processes
from tests.support.containers import ROOT
from tests.support.skips import needed
from viewahead.cli import build_parser

UNIT = (ROOT / "deploy/viewahead.service").read_text()


@pytest.fixture
def analyze(tmp_path):
    """The unit's programs have to exist."""
    (unit := tmp_path / "viewahead.service").write_text(UNIT.replace("/opt/viewahead", sys.prefix))
    return lambda *words: processes.run([needed(shutil.which("systemd-analyze"), "systemd"), *words, unit])


def test_systemd_has_nothing_to_say_of_it(analyze):
    status, said = analyze("verify", "--man=no", "--recursive-errors=no")
    assert (status, "viewahead" in said) == (0, False), said


def test_its_exposure_is_low(analyze):
    status, said = analyze("security", "--offline=true", "--threshold=25")
    assert status == 0, said


def test_its_commands_name_one_edge_which_has_time_to_drain():
    (unit := configparser.ConfigParser(strict=False, interpolation=None)).read_string(UNIT)
    commands = (shlex.split(unit["Service"][name])[1:] for name in ("ExecStart", "ExecReload"))
    start, reload = (build_parser(words[:1]).parse_args(words) for words in commands)
    assert (start.command, reload.command) == ("serve", "reload")
    assert str(start.state_dir) == str(reload.state_dir) == f"/var/lib/{unit['Service']['StateDirectory']}"
    assert int(unit["Service"]["TimeoutStopSec"]) > Settings().drain_delay + Settings().drain_timeout + 5
