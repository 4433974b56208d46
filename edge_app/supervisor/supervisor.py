"""Running a node until it is told to stop."""

import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import urlsplit

from edge_app.access_log import SERVICE_NAME as ACCESS_LOG
from edge_app.access_log.spool import logs_by_spool
from edge_app.node import Node
from edge_app.settings.declared import Settings
from edge_app.settings.values import Endpoint
from edge_app.supervisor import preflight
from edge_app.supervisor.health import REPORT_SECONDS, report_file, write_health
from edge_app.supervisor.nginx_service import NginxService
from edge_app.supervisor.service import Service
from tiled_dash.errors import ViewaheadError
from tiled_dash.system.files import write_atomically
from tiled_dash.system.programs import find_program

_WATCH_SECONDS = 0.4
_PYTHON = (sys.executable, "-P", "-m")


def serve(settings: Settings, player: Path, on_ready: Callable[[Node], None]) -> None:
    """Until SIGINT or SIGTERM. SIGHUP has certificates read again. `player` holds the browser player's files."""
    preflight.check(settings)
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: signals.append(number))
    with ExitStack() as held:
        node = preflight.settle(settings, preflight.claim_state_folder(settings, held))
        services = _services(node, player)
        held.callback(_stop, node, services)
        for service in services:
            service.start()
        while not signals and not _all_started(services):
            time.sleep(0.05)
        if not signals:
            write_health(node, [service.health() for service in services])
            on_ready(node)
        reported, report_due = None, 0.0
        while not set(signals) - {signal.SIGHUP}:
            reload = bool(signals) and signals.pop(0) == signal.SIGHUP
            for service in services:
                service.watch()
                if reload and isinstance(service, NginxService):
                    service.reload()
            if (health := [service.health() for service in services]) != reported or time.monotonic() > report_due:
                write_health(node, reported := health)
                report_due = time.monotonic() + REPORT_SECONDS
            time.sleep(_WATCH_SECONDS)


def _services(node: Node, player: Path) -> list[Service]:
    settings, services = node.settings, list[Service]()
    if "nginx" in settings.roles:
        services.append(NginxService(node, player))
        if logs_by_spool(node):
            services.append(Service(node, ACCESS_LOG, [*_PYTHON, "edge_app.access_log"]))
    if "redis" in settings.roles:
        services.append(_redis(node))
    if "worker" in settings.roles:
        names = (f"worker-{number + 1}" for number in range(settings.workers or 1))
        services += [Service(node, name, [*_PYTHON, "edge_app.chain", name]) for name in names]
    if "observer" in settings.roles:
        services += [service for site in node.sites() for service in _observers(site)]
    if "app" in settings.roles:
        binds = [f"--bind={settings.app_listen}", f"--bind={settings.admin_listen}"]
        command = [
            *_PYTHON,
            "gunicorn",
            "-c",
            "python:edge_app.web.gunicorn_config",
            *binds,
            "edge_app.web.wsgi:create()",
        ]
        services.append(Service(node, "app", command, settings.admin_listen))
    if "transcoder" in settings.roles:
        services.append(Service(node, "transcoder", [*_PYTHON, "edge_app.transcoder"], settings.transcoder_listen))
    return services


def _observers(node: Node) -> list[Service]:
    """Those of one site."""
    return [Service(each, each.observer_name, [*_PYTHON, "edge_app.observer"]) for each in node.shards()]


def _redis(node: Node) -> Service:
    program, address = find_program("redis-server", node.settings.programs), urlsplit(node.redis_url)
    assert address.port
    # It holds nothing that the observer cannot put back, so it writes nothing.
    lines = ["bind 127.0.0.1", f"port {address.port}", f"requirepass {address.password}", 'save ""', "dir run"]
    lines += ["maxmemory 512mb", "maxmemory-policy volatile-lru", "loglevel warning", "hz 2"]
    write_atomically(config := node.run / "redis.conf", "\n".join(lines).encode(), mode=0o600)
    return Service(node, "redis", [program, config], Endpoint("127.0.0.1", address.port))


def _all_started(services: list[Service]) -> bool:
    for service in services:
        if trouble := service.trouble():
            raise ViewaheadError(f"{service.name} {trouble}: {service.last_words()} (see {service.log_file})")
    # A Redis of the operator's may come up later; until then the node is a plain cache.
    own_redis = "redis" in services[0].node.settings.roles
    return all(service.state == "running" or (service.state != "starting" and not own_redis) for service in services)


def _stop(node: Node, services: list[Service]) -> None:
    for service in reversed(services):
        if service.child and service.name not in ("redis", ACCESS_LOG):  # that has to outlast NGINX
            service.child.terminate()
    for service in sorted(services, key=lambda service: service.name == "redis"):
        service.stop(grace=3)
    report_file(node).unlink(missing_ok=True)
    _forget_requests(node)


def _forget_requests(node: Node) -> None:
    """The request log and the manifests that wait to be read hold viewers' tokens."""
    for site in node.sites():
        if "nginx" in node.settings.roles:
            with suppress(OSError):
                os.truncate(site.request_log, 0)  # not removed: an observer that runs apart keeps it open
        if "app" in node.settings.roles:
            with suppress(OSError):
                for file in site.inbox.iterdir():
                    file.unlink(missing_ok=True)
