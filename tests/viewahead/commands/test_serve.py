import signal
import socket

import psutil
import pytest

from host_system import programs
from tests.support.stack import alive, eventually


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_it_leaves_no_process_behind(own_site, number):
    edge = own_site(state="a folder; with 'ödd' \"names\"").edge
    assert edge.admin("/healthz")["status"] == "ok"
    family = psutil.Process(edge.child.pid).children(recursive=True)
    assert {"nginx", "redis-server"} <= {each.name() for each in family}
    edge.child.send_signal(number)
    assert edge.child.wait(20) == 0
    eventually(lambda: not alive(family), 2)


def test_a_taken_port_is_named(command, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        outcome = command("serve", "--origin=http://127.0.0.1:9", f"--listen={port}", f"--state-dir={tmp_path}")
    assert outcome.refused(f"127.0.0.1:{port} is already in use")


def test_a_state_folder_serves_one_edge(command, shared_edge):
    outcome = command("serve", "--origin=http://127.0.0.1:9", f"--state-dir={shared_edge.state_dir}")
    assert outcome.refused("another viewahead serve is using")


def test_a_missing_program_is_named(command, tmp_path, monkeypatch):
    monkeypatch.setattr(programs.shutil, "which", lambda *_, **__: None)
    flags = ["--programs=system", "--listen=0", "--admin-listen=0", f"--state-dir={tmp_path}"]
    assert command("serve", "--origin=http://127.0.0.1:9", *flags).refused("nginx was not found")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "no origin is set"),
        (["--origin=ftp://host"], "--origin must be an http"),
        (["--origin=https://127.0.0.1:9"], "names, not its addresses"),
        (["--origin=http://127.0.0.1:8080"], "the edge's own address"),
        (["--origin=http://127.0.0.1:9", "--predictor=magic"], "one of"),
        (["--origin=http://127.0.0.1:9", "--admin-listen=0.0.0.0:8081"], "--admin-token"),
        (["--origin=http://127.0.0.1:9", "--state-dir=/dev/null"], "state folder"),
        (["--config=/nowhere.toml"], "cannot read"),
        (["--colour"], "unrecognized"),
    ],
)
def test_a_bad_set_up_gets_one_line(command, flags, cause):
    assert command("serve", *flags).refused(cause)


@pytest.mark.parametrize("words", [["--admin-tokn=hunter22"], ["--origin-header", "X-Secret:", "hunter22"]])
def test_a_secret_after_a_mistyped_flag_is_not_repeated(command, words):
    outcome = command("serve", *words)
    assert outcome.refused("unrecognized")
    assert "hunter22" not in outcome.err
