"""What NGINX spends on one hit, prefetch and miss: CPU time, and instructions and system calls counted by Callgrind."""

import itertools
import os
import re
import shlex
import shutil
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch
from urllib.parse import urlsplit

import psutil

from benchmarks.support import peers
from benchmarks.support.testbed import edge_before, scratch, segment_reply
from edge_app.node import PRIVATE_SOCKET, Node
from edge_app.settings.sources import read_settings
from host_system.errors import ViewaheadError
from host_system.programs import find_program
from tile_player.origin.origin_thread import OriginThread

_KINDS = ("hit", "prefetch", "miss")
_TILE_BYTES = 20_000
_CONNECTIONS, _BURSTS = 12, 20
_numbers = itertools.count(100)


class _Cache:
    """One worker of NGINX, with connections for each kind of request."""

    def __init__(self, leader: int, url: str, warm_socket: Path | None = None, warm_key: str = "cache") -> None:
        self._warm_key = warm_key
        self._held = ExitStack()
        address = ("127.0.0.1", urlsplit(url).port or 0)
        self._links = {
            kind: [
                self._held.enter_context(_connect(str(warm_socket) if warm_socket and kind == "prefetch" else address))
                for _ in range(_CONNECTIONS)
            ]
            for kind in _KINDS
        }
        for kind in ("prefetch", "hit", "hit", "miss"):
            self.ask(kind, 4)
        family = [psutil.Process(leader), *psutil.Process(leader).children(recursive=True)]
        # The worker is the one that has the players' connections.
        self.worker = max(family, key=lambda each: sum(c.laddr == address for c in each.net_connections("tcp"))).pid

    def ask(self, kind: str, bursts: int) -> int:
        """Gives the number of requests."""
        method, host = ("HEAD", self._warm_key) if kind == "prefetch" else ("GET", "127.0.0.1")
        for burst in range(bursts):
            number = burst % 4 if kind == "hit" else next(_numbers)
            for tile, link in enumerate(self._links[kind]):
                link.sendall(f"{method} /v/t{tile}-{number}.m4s HTTP/1.1\r\nHost: {host}\r\n\r\n".encode())
            for link in self._links[kind]:
                _receive(link, 0 if kind == "prefetch" else _TILE_BYTES)
        time.sleep(0.01)  # for the log to be written, and the last prefetch to be stored
        return bursts * _CONNECTIONS

    def microseconds(self, kind: str) -> float:
        def spent() -> int:
            return int(Path(f"/proc/{self.worker}/schedstat").read_text().split()[0])

        before, requests = spent(), self.ask(kind, _BURSTS)
        return (spent() - before) / requests / 1000

    def close(self) -> None:
        self._held.close()


def run(quick: bool) -> dict[str, Any]:
    if not shutil.which("valgrind"):
        raise ViewaheadError("valgrind was not found: apt install valgrind")
    with OriginThread(lambda _: segment_reply(_TILE_BYTES), 0) as origin:
        with scratch() as folder, _under_callgrind(folder), _caches(origin.url) as caches:
            result = {name: _counts(cache, folder) for name, cache in caches.items()}
        with _caches(origin.url) as caches:
            times = _times(caches, 20 if quick else 60)
    for (name, kind), microseconds in times.items():
        result[name][kind]["microseconds"] = microseconds
    return result


@contextmanager
def _caches(origin_url: str) -> Iterator[dict[str, _Cache]]:
    with ExitStack() as held:
        plain = held.enter_context(peers.plain_nginx(origin_url, workers=1))
        edge = held.enter_context(edge_before(origin_url, "--nginx-workers=1"))
        key = Node(read_settings({}, {}), (edge.state_dir / "run/secret").read_text()).key("warm")
        caches = {
            "plain_nginx": _Cache(plain.pid, plain.url),
            "viewahead": _Cache(edge.child.pid, edge.url, edge.state_dir / PRIVATE_SOCKET, key),
        }
        for cache in caches.values():
            held.callback(cache.close)
        yield caches


@contextmanager
def _under_callgrind(folder: Path) -> Iterator[None]:
    """Whatever starts `nginx` meanwhile starts it so. Told to reopen its logs, a worker writes its counts."""
    options = "-q --tool=callgrind --collect-systime=yes --dump-before=ngx_reopen_files"
    command = f"valgrind {options} --callgrind-out-file={shlex.quote(str(folder))}/%p {find_program('nginx')}"
    (script := folder / "nginx").write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    script.chmod(0o755)
    folder.chmod(0o777)  # workers may run as nobody
    with patch.dict(os.environ, PATH=f"{folder}{os.pathsep}{os.environ['PATH']}"):
        yield


def _counts(cache: _Cache, folder: Path) -> dict[str, dict[str, float]]:
    dumps = (folder / f"{cache.worker}.{number}" for number in itertools.count(1))

    def since_last() -> tuple[int, int]:
        os.kill(cache.worker, signal.SIGUSR1)
        dump = next(dumps)
        for _ in range(600):
            if dump.exists() and (totals := re.search(r"^totals: (\d+) (\d+).*\n", dump.read_text(), re.MULTILINE)):
                return int(totals[1]), int(totals[2])
            time.sleep(0.05)
        raise ViewaheadError("Callgrind wrote no counts")

    counts = {}
    for kind in _KINDS:
        since_last()
        requests = cache.ask(kind, _BURSTS)
        instructions, calls = since_last()
        counts[kind] = {"instructions": instructions / requests, "system_calls": calls / requests}
    return counts


def _times(caches: dict[str, _Cache], rounds: int) -> dict[tuple[str, str], float]:
    samples: dict[tuple[str, str], list[float]] = {}
    for cache in caches.values():  # on one core, so that neither gains by where it happens to run
        os.sched_setaffinity(cache.worker, {min(os.sched_getaffinity(0))})
    for kind, _, name in itertools.product(_KINDS, range(rounds), caches):
        samples.setdefault((name, kind), []).append(caches[name].microseconds(kind))
    return {key: median(own) for key, own in samples.items()}


def _connect(address: str | tuple[str, int]) -> socket.socket:
    link = socket.socket(socket.AF_UNIX if isinstance(address, str) else socket.AF_INET)
    link.settimeout(60)
    link.connect(address)
    return link


def _receive(link: socket.socket, body_size: int) -> None:
    reply = b""
    while (end := reply.find(b"\r\n\r\n")) < 0 or len(reply) < end + 4 + body_size:
        reply += (part := link.recv(2**16))
        if not part or not reply.startswith(b"HTTP/1.1 200"):
            raise ViewaheadError(f"NGINX answered {reply[:40]!r}")
