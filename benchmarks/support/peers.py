"""The caches that Viewahead is measured beside, each with as many workers as it has."""

import os
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from benchmarks.support.certificates import Certificate
from benchmarks.support.testbed import scratch
from edge_app.nginx import nginx_config
from edge_app.settings.values import Endpoint
from edge_app.supervisor.preflight import check_listener
from host_system.errors import ViewaheadError
from host_system.processes import Child
from host_system.programs import find_program

WORKERS = nginx_config.usual_workers()


class Peer(NamedTuple):
    url: str
    pid: int


@contextmanager
def plain_nginx(
    origin_url: str, cache_size: str = "10g", workers: int = WORKERS, certificate: Certificate | None = None
) -> Iterator[Peer]:
    """With every tuning that the edge has, and else as bare as a cache can be: not even a log."""
    files = nginx_config.open_files()
    port = check_listener(Endpoint("127.0.0.1", 0), "").port
    temporary = "".join(f"{use}_temp_path {use};" for use in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    tls = f'ssl_certificate "{certificate.cert}"; ssl_certificate_key "{certificate.key}";' if certificate else ""
    config = f"""
        daemon off; pid nginx.pid; {"user root;" * (os.geteuid() == 0)} worker_processes {workers};
        pcre_jit on; worker_rlimit_nofile {files}; events {{ worker_connections {files // 2}; }}
        http {{
            {nginx_config.tuning()}
            {temporary}
            proxy_cache_path cache levels=2 use_temp_path=off keys_zone=tiles:64m max_size={cache_size}
                manager_files=2000 manager_sleep=10ms;
            upstream origin {{ server {origin_url[7:]} max_fails=0; keepalive 1024; keepalive_requests 100000; }}
            server {{
                listen 127.0.0.1:{port} backlog=4096 {"ssl" if certificate else ""}; {tls}
                location / {{
                    proxy_pass http://origin; proxy_set_header Connection ""; proxy_cache tiles; proxy_cache_lock on;
                    add_header X-Cache $upstream_cache_status;
                }}
            }}
        }}"""
    with scratch() as folder:
        (folder / "nginx.conf").write_text(config)
        with Child([find_program("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as child:
            yield _ready(child, port, "https" if certificate else "http")


@contextmanager
def traffic_server(origin_url: str) -> Iterator[Peer]:
    """Debian's, with its prefetch plugin set to fetch the same tile of the next segment."""
    if not (program := shutil.which("traffic_server")):
        raise ViewaheadError("traffic_server was not found: apt install trafficserver")
    port = check_listener(Endpoint("127.0.0.1", 0), "").port
    records = {
        "http.server_ports": f"STRING {port}:ip-in=127.0.0.1",
        "admin.user_id": "STRING #-1",
        "exec_thread.autoconfig": "INT 0",
        "exec_thread.limit": f"INT {WORKERS}",
        "log.logging_enabled": "INT 0",
        "http.wait_for_cache": "INT 1",
        "cache.ram_cache.size": "INT 256M",
        "crash_log_helper": "STRING NULL",
    }
    prefetch = ["front=true", "fetch-policy=simple", "fetch-count=1", "fetch-query=unused"]
    prefetch.append(r"fetch-path-pattern=/(.*-)(\d+)(\.m4s)/$1{$2+1}$3/")
    with scratch() as folder:
        folders = dict.fromkeys(
            ("sysconfdir", "localstatedir", "runtimedir", "logdir", "cachedir", "datadir"), str(folder)
        )
        folders |= {"prefix": "/usr", "bindir": "/usr/bin", "libexecdir": "/usr/lib/trafficserver/modules"}
        files = {
            "runroot.yaml": "\n".join(f"{name}: {path}" for name, path in folders.items()),
            "records.config": "\n".join(f"CONFIG proxy.config.{name} {value}" for name, value in records.items()),
            "storage.config": f"{folder} 4G",
            "ip_allow.yaml": "ip_allow: [{apply: in, ip_addrs: 127.0.0.1, action: allow, methods: ALL}]",
            "outcome.config": "cond %{SEND_RESPONSE_HDR_HOOK}\nset-header X-Cache %{CACHE}",
            "remap.config": f"map / {origin_url}/ @plugin=header_rewrite.so @pparam=outcome.config "
            "@plugin=cachekey.so @pparam=--remove-all-params=true @plugin=prefetch.so "
            + " ".join(f"@pparam=--{each}" for each in prefetch),
            "plugin.config": "",
        }
        for name, text in files.items():
            (folder / name).write_text(text + "\n")
        quiet = subprocess.DEVNULL
        with Child([program, f"--run-root={folder}/runroot.yaml"], stdout=quiet, stderr=quiet) as child:
            yield _ready(child, port)


def _ready(child: Child, port: int, scheme: str = "http") -> Peer:
    for _ in range(600):
        with suppress(OSError), socket.create_connection(("127.0.0.1", port), 5) as connection:
            connection.sendall(b"GET /ready/or/not HTTP/1.0\r\nHost: peer\r\n\r\n")
            if connection.recv(1):
                return Peer(f"{scheme}://127.0.0.1:{port}", child.pid)
        if child.poll() is not None:
            break
        time.sleep(0.05)
    raise ViewaheadError(f"{child.args[0]!s} did not start")  # type: ignore[index]
