import os
import subprocess

import pytest
import redis
from kombu.exceptions import OperationalError

from edge_app.chain import broker
from host_system.processes import Child
from host_system.programs import find_program
from tests.support.skips import needed
from tests.support.stack import eventually, free_port


def answers(url):
    """Whether redis-py and Celery each get through."""
    outcomes = []
    with broker.connect(url) as client, broker.celery_app(url).connection_for_write() as connection:
        for attempt in (client.ping, lambda: connection.default_channel.client.ping()):
            try:
                outcomes.append(attempt())
            except (redis.ConnectionError, OperationalError):
                outcomes.append(False)
    return outcomes


@pytest.fixture
def tls_port(certificate, tmp_path):
    program, port = find_program("redis-server"), free_port()
    needed(b"libssl" in program.read_bytes(), "a Redis with TLS")
    files = ["--tls-cert-file", certificate.cert, "--tls-key-file", certificate.key, "--tls-auth-clients", "no"]
    options = ["--port", "0", "--tls-port", str(port), "--bind", "127.0.0.1", "127.0.0.2", "--save", ""]
    with Child([program, *options, *files], cwd=tmp_path, stdout=subprocess.DEVNULL):
        eventually(lambda: all(answers(f"rediss://127.0.0.1:{port}/0?ssl_cert_reqs=none")))
        yield port


def test_redis_over_tls_is_checked_by_both_clients(tls_port, certificate):
    trusting = f":{tls_port}/0?ssl_ca_certs={certificate.cert}"
    assert answers(f"rediss://127.0.0.1{trusting}") == [True, True]
    assert answers(f"rediss://127.0.0.1{trusting}&ssl_cert_reqs=CERT_REQUIRED") == [True, True]
    assert answers(f"rediss://127.0.0.1:{tls_port}/0") == [False, False]
    assert answers(f"rediss://127.0.0.2{trusting}") == [False, False]


def test_redis_is_kept_from_a_locale_that_is_not_installed(origin, start_edge, tmp_path):
    (noting := tmp_path / "redis-server").write_text(
        f'#!/bin/sh\necho "$LC_ALL" > {tmp_path}/locale\nexec {find_program("redis-server")} "$@"\n'
    )
    noting.chmod(0o755)
    changed = {"LC_ALL": "xx_XX.UTF-8", "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    start_edge(f"--origin={origin.url}", env=os.environ | changed)
    assert (tmp_path / "locale").read_text() == "C\n"
