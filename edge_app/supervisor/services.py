"""The processes that a node's settings call for, besides NGINX. Their names say which are the same after a reload."""

from urllib.parse import urlsplit

from edge_app.access_log import SERVICE_NAME as ACCESS_LOG
from edge_app.access_log.spool import logs_by_spool
from edge_app.node import ROUTER_NAME, Node
from edge_app.observer.pool.query_client import IS_OPEN, ask
from edge_app.settings.addresses import Endpoint
from edge_app.supervisor.service import PYTHON, Service
from host_system.files import write_atomically
from host_system.programs import find_program

_ANSWER_SECONDS = 1.0  # the supervisor watches nothing else meanwhile


def services_of(node: Node) -> list[Service]:
    """Nothing is started or written."""
    settings, services = node.settings, list[Service]()
    if "nginx" in settings.roles and logs_by_spool(node):
        services.append(AccessLogService(node))
    if "redis" in settings.roles:
        services.append(RedisService(node))
    if "worker" in settings.roles:
        names = (f"worker-{number + 1}" for number in range(settings.workers or 1))
        services += [Service(node, name, [*PYTHON, "edge_app.chain", name]) for name in names]
    if "observer" in settings.roles:
        services += _observers(node)
    if "app" in settings.roles:
        binds = [f"--bind={settings.app_listen}", f"--bind={settings.admin_listen}"]
        if settings.provisioning_listen:
            # Not through NGINX: Debian's cannot take both versions on one plain port, and the reload that a request
            # causes would close that request's own connection.
            binds += [f"--bind={settings.provisioning_listen}", "--http-protocols=h2,h1", "--http2-cleartext=both"]
            binds.append(f"--forwarded-allow-ips={','.join(settings.provisioning_clients)}")  # who may speak HTTP/2
        command = [
            *PYTHON,
            "gunicorn",
            "-c",
            "python:edge_app.web.gunicorn_config",
            *binds,
            "edge_app.web.wsgi:create()",
        ]
        services.append(Service(node, "app", command, settings.admin_listen))
    if "transcoder" in settings.roles:
        services.append(Service(node, "transcoder", [*PYTHON, "edge_app.viewport_stream"], settings.transcoder_listen))
    return services


def _observers(node: Node) -> list[Service]:
    services: list[Service] = [PoolService(each, each.observer_name, "edge_app.observer") for each in node.shards()]
    if node.shard_count > 1:
        services.append(PoolService(node, ROUTER_NAME, "edge_app.observer.shards"))
    return services


class PoolService(Service):
    """An observer or the router. It opens and closes sites by itself, when it finds a reload's settings."""

    def __init__(self, node: Node, name: str, module: str) -> None:
        super().__init__(node, name, [*PYTHON, module])

    def has_every_site(self) -> bool:
        """Whether it follows them all. Being asked makes it take the latest settings first."""
        sites = self.node.sites()
        return len(ask(self.name, sites, IS_OPEN, timeout=_ANSWER_SECONDS)) == len(sites)


class AccessLogService(Service):
    shares_stdout = True

    def __init__(self, node: Node) -> None:
        super().__init__(node, ACCESS_LOG, [*PYTHON, "edge_app.access_log"])

    def can_serve_as(self, wanted: Service) -> bool:
        """It loses no line in a restart."""
        return logs_by_spool(self.node) == logs_by_spool(wanted.node)


class RedisService(Service):
    def __init__(self, node: Node) -> None:
        self._address = urlsplit(node.redis_url)
        self._config = node.run / "redis.conf"
        assert self._address.port
        command = [find_program("redis-server", node.settings.programs), self._config]
        super().__init__(node, "redis", command, Endpoint("127.0.0.1", self._address.port))
        self._is_configured = False

    def start(self) -> None:
        if not self._is_configured or not self._config.exists():
            # It holds nothing that the observer cannot put back, so it writes nothing, and must find nothing to load.
            lines = ["bind 127.0.0.1", f"port {self._address.port}", f"requirepass {self._address.password}"]
            lines += ['save ""', "dir run", "maxmemory 512mb", "maxmemory-policy volatile-lru"]
            lines += ["loglevel warning", "hz 2"]
            write_atomically(self._config, "\n".join(lines).encode(), mode=0o600)
            (self.node.run / "dump.rdb").unlink(missing_ok=True)
            self._is_configured = True
        super().start()
