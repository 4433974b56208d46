"""A short-lived edge with the operator's caching settings. Asking it, the doctor cannot disagree with `serve`."""

import json
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from edge_app.node import Node
from edge_app.settings.addresses import Endpoint
from edge_app.settings.declared import Settings
from edge_app.settings.sources import as_texts
from edge_app.settings.values import ANY_HOST, name_of_site
from edge_app.supervisor.preflight import check_listener
from viewahead.launch import RunningEdge

# What decides whether a video is cached and prefetched. None of these names a listener, or a file that is written.
_KEPT = (
    "origin",
    "backup_origins",
    "origin_host",
    "origin_header",
    "origin_ca",
    "origin_timeout",
    "origin_mbps",
    "pass_headers",
    "force_caching",
    "ignore_query",
    "default_ttl",
    "cache_idle",
    "predictor",
    "model",
    "horizon",
    "overfetch",
    "programs",
    "ignore_poses",
    "collision_wait",
    "cache_size",
    "workers",
    "observers",
    "nginx_workers",
)
_SMALL = ("--workers=1", "--observers=1", "--nginx-workers=1", "--cache-size=1g")


class Trial(NamedTuple):
    edge: RunningEdge
    node: Node
    """Enough of it to use the private listener."""


@contextmanager
def trial_edge(settings: Settings, size: Sequence[str] = _SMALL) -> Iterator[Trial]:
    """On free loopback ports and in a temporary folder, so that an edge that is running is left alone.

    Without the flags in `size`, it has the processes and the cache that the settings give it.
    """
    environment = {name: value for name, value in os.environ.items() if not name.startswith("VIEWAHEAD_")}
    environment |= {f"VIEWAHEAD_{name.upper()}": text for name, text in as_texts(settings).items() if name in _KEPT}
    with tempfile.TemporaryDirectory(prefix="viewahead-trial-") as folder:
        os.chmod(folder, 0o755)  # for NGINX's workers, if root starts them
        private = check_listener(Endpoint("127.0.0.1", 0), "--warm-listen")
        flags = [*size, f"--warm-listen={private}"]
        # URLs that name one of a site's hosts are the edge's own. The trial is asked by address, which * takes.
        hosts = [ANY_HOST, *(host for host in settings.hosts if host != ANY_HOST)]
        (config := Path(folder) / "site.toml").write_text(
            f"[[site]]\nhost = {json.dumps(hosts)}\npath = '{settings.path}/'"
        )
        with RunningEdge(Path(folder) / "state", f"--config={config}", *flags, env=environment) as edge:
            secret = (edge.state_dir / "run/secret").read_text()
            yield Trial(
                edge, Node(replace(settings, warm_listen=private), secret, name_of_site(ANY_HOST, settings.path))
            )
