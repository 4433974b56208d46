import json
import socket
import subprocess
from contextlib import ExitStack
from typing import NamedTuple

import pytest

from benchmarks.support.certificates import Certificate
from host_system.processes import Child
from host_system.programs import find_program
from tests.support.stack import ScriptedOrigin, Site, eventually, free_port, only_nginx, running_edge
from viewahead.cli import main


@pytest.fixture(scope="session")
def origin():
    with ScriptedOrigin() as running:
        yield running


@pytest.fixture(scope="session")
def shared_edge(origin, tmp_path_factory):
    state = tmp_path_factory.mktemp("edge") / "state"
    with running_edge(state, f"--origin={origin.url}", "--predictor=same", "--horizon=2", "--overfetch=50") as edge:
        yield edge


@pytest.fixture
def site(origin, shared_edge):
    return Site(origin, shared_edge)


@pytest.fixture
def start_edge(tmp_path):
    """Starts edges with flags of the test's own, and stops them after it."""
    with ExitStack() as stack:

        def start(*flags, state="state", **options):
            return stack.enter_context(running_edge(tmp_path / state, *flags, **options))

        yield start


@pytest.fixture
def own_site(origin, start_edge):
    def make(*flags, **options):
        usual = (f"--origin={origin.url}", "--predictor=same", "--horizon=1", "--overfetch=50")
        return Site(origin, start_edge(*usual, *flags, **options))

    return make


@pytest.fixture
def nginx_site(origin, start_edge):
    """As `own_site`, but with no app and no prefetching, which take most of a start's time."""

    def make(*flags, **options):
        return Site(origin, start_edge(*only_nginx(origin), *flags, **options))

    return make


def accepts(port):
    with socket.socket() as link:
        return link.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def redis_url(tmp_path):
    """A Redis for several nodes to share."""
    port = free_port()
    options = ["--port", str(port), "--bind", "127.0.0.1", "--save", "", "--requirepass", "shared"]
    with Child([find_program("redis-server"), *options], cwd=tmp_path, stdout=subprocess.DEVNULL):
        eventually(lambda: accepts(port))
        yield f"redis://:shared@127.0.0.1:{port}/0"


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    return Certificate.self_signed(tmp_path_factory.mktemp("tls"))


@pytest.fixture
def command(capsys):
    """Runs `viewahead` in this process, and gives its status, output and errors."""

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, cause):
        return self.status != 0 and cause in self.err and self.err.count("\n") == 1
