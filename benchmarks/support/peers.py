"""The caches that Viewahead is measured beside, each with as many workers as it has."""

import shutil
import subprocess
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from benchmarks.support.certificates import Certificate
from benchmarks.support.testbed import scratch
from edge_app.nginx import nginx_config
from edge_app.settings.addresses import Endpoint
from edge_app.settings.sources import read_settings
from edge_app.supervisor.preflight import check_listener
from host_system.errors import ViewaheadError
from host_system.processes import Child
from viewahead.comparing import plain_nginx as plain
from viewahead.comparing.plain_nginx import RunningCache, has_started

WORKERS = nginx_config.usual_workers()


def plain_nginx(
    origin_url: str, cache_size: str = "10g", workers: int = WORKERS, certificate: Certificate | None = None
) -> AbstractContextManager[RunningCache]:
    """The one that `viewahead compare` starts."""
    tls = {"tls_cert": certificate.cert, "tls_key": certificate.key} if certificate else {}
    flags = {"origin": origin_url, "cache_size": cache_size, "nginx_workers": workers, **tls}
    return plain.plain_nginx(read_settings(flags, {}))


@contextmanager
def traffic_server(origin_url: str) -> Iterator[RunningCache]:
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
            if not has_started(child, port):
                raise ViewaheadError(f"{program} did not start")
            yield RunningCache(f"http://127.0.0.1:{port}", child.pid)
