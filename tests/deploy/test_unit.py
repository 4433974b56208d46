import configparser
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from edge_app.settings.declared import Settings
from edge_app.supervisor.signals import HAND_OVER
from host_system import processes
from host_system.errors import ViewaheadError
from tests.support.skips import needed
from viewahead.cli import build_parser
from viewahead.commands.unit import unit_for


@pytest.fixture(scope="module")
def printed():
    return subprocess.check_output([sys.executable, "-m", "viewahead", "unit"], text=True)


@pytest.fixture
def analyze(tmp_path, printed):
    (unit := tmp_path / "viewahead.service").write_text(printed)
    return lambda *words: processes.run([needed(shutil.which("systemd-analyze"), "systemd"), *words, unit])


def test_systemd_has_nothing_to_say_of_it(analyze):
    status, said = analyze("verify", "--man=no", "--recursive-errors=no")
    assert (status, "viewahead" in said) == (0, False), said


def test_its_exposure_is_low(analyze):
    status, said = analyze("security", "--offline=true", "--threshold=25")
    assert status == 0, said


def test_its_commands_name_one_edge_which_has_time_to_drain(printed):
    (unit := configparser.ConfigParser(strict=False, interpolation=None)).read_string(printed)
    commands = (shlex.split(unit["Service"][name])[1:] for name in ("ExecStart", "ExecReload"))
    start, reload = (build_parser(words[:1]).parse_args(words) for words in commands)
    assert (start.command, reload.command) == ("serve", "reload")
    assert str(start.state_dir) == str(reload.state_dir) == f"/var/lib/{unit['Service']['StateDirectory']}"
    assert int(unit["Service"]["TimeoutStopSec"]) > Settings().drain_delay + Settings().drain_timeout + 5
    assert unit["Service"]["ExecStart"].startswith(f"{sys.prefix}/bin/viewahead ")
    assert (unit["Service"]["RestartKillSignal"], unit["Service"]["KillMode"]) == (HAND_OVER.name, "process")


def test_systemd_finds_an_install_whose_folder_has_an_odd_name(analyze, tmp_path):
    (program := tmp_path / "café 100%n").symlink_to(sys.executable)
    (tmp_path / "viewahead.service").write_text(unit_for(program))
    status, said = analyze("verify", "--man=no", "--recursive-errors=no")
    assert (status, "viewahead" in said) == (0, False), said
    with pytest.raises(ViewaheadError, match="plainer name"):
        unit_for(Path("/opt/a\nUser=root/viewahead"))
