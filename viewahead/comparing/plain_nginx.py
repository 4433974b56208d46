"""Plain NGINX: a cache with every tuning that the edge has, which prefetches nothing."""

import os
import shutil
import signal
import socket
import ssl
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import certifi

from edge_app.file_kinds import MANIFEST, PLAYLIST
from edge_app.nginx import nginx_config
from edge_app.nginx.build import NginxBuild
from edge_app.settings.addresses import Endpoint
from edge_app.settings.declared import Settings
from edge_app.supervisor.preflight import check_listener
from host_system.errors import ViewaheadError
from host_system.processes import Child
from host_system.programs import find_program
from viewahead.comparing.templates import fill

_STARTING_SECONDS = 30.0


class RunningCache(NamedTuple):
    url: str
    pid: int
    """Of the process that started all its others."""


@contextmanager
def plain_nginx(settings: Settings, *, may_be_live: bool = True) -> Iterator[RunningCache]:
    """Cold, on a free loopback port, with those of the edge's settings that any cache has.

    Unless a video `may_be_live`, its manifests are cached like its segments.
    """
    assert settings.origin
    build = NginxBuild.of(find_program("nginx", settings.programs))
    port = check_listener(Endpoint("127.0.0.1", 0), "").port
    config = fill(
        "plain.conf.j2",
        settings=settings,
        origin=settings.origin,
        build=build,
        port=port,
        may_be_live=may_be_live,
        is_root=os.geteuid() == 0,
        is_secure=bool(settings.tls_cert),
        workers=settings.nginx_workers or nginx_config.usual_workers(),
        open_files=nginx_config.open_files(),
        tuning=nginx_config.tuning(),
        manifest_names=f"{MANIFEST.names}|{PLAYLIST.names}",
        manifest_types=f"{MANIFEST.types}|{PLAYLIST.types}",
    )
    certificates = {"origin-ca.pem": authorities(settings), "cert.pem": settings.tls_cert, "key.pem": settings.tls_key}
    with tempfile.TemporaryDirectory(prefix="viewahead-plain-") as name:
        folder = Path(name)
        (folder / "nginx.conf").write_text(config)
        for own_name, file in certificates.items():
            if file:
                shutil.copyfile(file, folder / own_name)
        command = [str(build.program), "-p", f"{folder}/", "-c", "nginx.conf", "-e", "errors.log"]
        # Its messages quote whole URLs, tokens and all, so they stay off the terminal.
        with (
            (folder / "errors.log").open("ab") as log,
            Child(command, orphan_signal=signal.SIGTERM, stderr=log) as child,
        ):
            if not has_started(child, port):
                said = (folder / "errors.log").read_text(errors="replace").strip().rpartition("\n")[2]
                raise ViewaheadError(f"plain NGINX did not start: {said}")
            yield RunningCache(f"{'https' if settings.tls_cert else 'http'}://127.0.0.1:{port}", child.pid)


def authorities(settings: Settings) -> Path:
    """The certificates by which the origin is verified."""
    return settings.origin_ca or Path(ssl.get_default_verify_paths().cafile or certifi.where())


def has_started(server: Child, port: int) -> bool:
    """Waits until it answers. The request is malformed, so that it never reaches the origin."""
    deadline = time.monotonic() + _STARTING_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), socket.create_connection(("127.0.0.1", port), 5) as connection:
            connection.sendall(b"GET / HTTP/1.1\r\n\r\n")
            if connection.recv(1):
                return True
        time.sleep(0.05)
    return False
