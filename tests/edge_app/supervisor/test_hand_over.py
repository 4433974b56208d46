"""One `serve` after another on the same NGINX, while players go on asking."""

import mmap
import shutil
import signal
import socket
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
import requests

from edge_app.supervisor.control import ask_to_reload
from edge_app.supervisor.orphan import Orphan
from host_system.errors import ViewaheadError
from host_system.programs import find_program
from tests.support.load import under_load
from tests.support.releases import SECOND, released
from tests.support.stack import Site, alive, eventually, free_port, only_nginx

FILM = bytes(range(256)) * 2**16  # more than the sockets' buffers hold


def nginx_of(edge):
    return psutil.Process(int((edge.state_dir / "run/nginx.started").read_text().split()[0]))


@contextmanager
def long_download(site):
    """It is begun before the block, and must end whole after it."""
    site.serve("film.bin", FILM)
    with requests.get(f"{site.edge.url}{site.folder}film.bin", stream=True, timeout=20) as reply:
        yield
        assert reply.content == FILM


@pytest.fixture(autouse=True)
def no_nginx_is_left(tmp_path):
    yield
    for record in tmp_path.glob("*/run/nginx.started"):
        if left := Orphan.recorded_in(record):
            left.stop(grace=1)


def test_the_second_release_is_reloaded_and_taken_over_and_no_request_fails(origin, start_edge, tmp_path):
    flags = [f"--origin={origin.url}", f"--listen={free_port()}", "--predictor=same", "--programs=bundled"]
    old = start_edge(*flags, quiet=False, **released(SECOND, tmp_path / "code"))
    assert ask_to_reload(old.state_dir) == []
    nginx = nginx_of(old)
    with under_load(origin, old) as load, long_download(load.site):
        new = start_edge(*flags, "--take-over")
    assert (old.child.poll(), nginx_of(new)) == (-signal.SIGUSR2, nginx)


def test_a_serve_that_cannot_start_leaves_playback_alone(origin, start_edge, tmp_path):
    flags = [*only_nginx(origin), f"--listen={free_port()}", "--programs=bundled", "--take-over"]
    old = start_edge(*flags, quiet=False)
    nginx = nginx_of(old)
    (broken := tmp_path / "broken").mkdir()
    (broken / "redis-server").symlink_to(shutil.which("false"))
    (broken / "nginx").symlink_to(find_program("nginx", "bundled"))
    with under_load(origin, old) as load, long_download(load.site), socket.create_server(("127.0.0.1", 0)) as taken:
        with pytest.raises(ViewaheadError, match="go together"):
            start_edge(*flags, f"--tls-key={__file__}")
        assert old.child.poll() is None
        with pytest.raises(ViewaheadError, match="already in use"):
            start_edge(*flags, f"--listen={taken.getsockname()[1]}")
        assert old.child.poll() == 0
        with pytest.raises(ViewaheadError, match="redis ended"):
            start_edge(*flags, "--roles=nginx,redis", "--programs=system", env={"PATH": str(broken)})
        (broken / "nginx").unlink()
        (broken / "nginx").write_text(f'#!/bin/sh\nexec {find_program("nginx", "bundled")} -g "unheard_of;" "$@"')
        (broken / "nginx").chmod(0o755)
        with pytest.raises(ViewaheadError, match=r"NGINX refused .*unheard_of"):
            start_edge(*flags, "--programs=system", env={"PATH": str(broken)})
        assert requests.get(f"{old.url}/_viewahead/readyz").status_code == 200
        new = start_edge(*flags, quiet=False)
    assert nginx_of(new) == nginx


def test_a_library_that_has_been_upgraded_calls_for_a_new_nginx(tmp_path):
    """Else no restart would bring in a mended OpenSSL."""
    (library := tmp_path / "libssl.so.3").write_bytes(b"code")
    this, python = Orphan(psutil.Process()), shutil.copy(sys.executable, tmp_path)
    with library.open("r+b") as file, mmap.mmap(file.fileno(), 0):
        assert this.runs(Path(python))
        library.unlink()
        assert not this.runs(Path(python))


def test_another_nginx_program_succeeds_the_running_one_and_a_stop_ends_both(origin, start_edge):
    flags = [*only_nginx(origin), f"--listen={(port := free_port())}", "--take-over", "--drain-timeout=60s"]
    old = start_edge(*flags, "--programs=bundled", quiet=False)
    first = nginx_of(old)
    with long_download(Site(origin, old)):
        with under_load(origin, old):
            new = start_edge(*flags, "--programs=system", quiet=False)
        second, both = nginx_of(new), [first, *first.children(recursive=True)]
        assert second in both
        assert not (new.state_dir / "run/nginx").exists()
        assert Path(second.exe()).samefile(find_program("nginx", "system"))
        new.child.terminate()
        eventually(lambda: port not in Orphan(second).ports())
    assert new.child.wait(20) == 0
    eventually(lambda: not alive(both))
