"""Whether the servers that the edge depends on answer."""

import time
from contextlib import closing
from urllib.parse import quote, urlsplit

import redis
import requests

from edge_app.chain import broker
from edge_app.settings.addresses import Origin, Url
from edge_app.settings.declared import Settings, Site
from edge_app.settings.values import ANY_HOST
from host_system.errors import ViewaheadError
from viewahead.doctor.manifest_url import target_of
from viewahead.doctor.warning import CheckWarning
from viewahead.output import root_cause


def origin(settings: Settings, server: Origin) -> str:
    began = time.monotonic()
    status = _status(settings, server, f"{server}/", {each.name: each.value for each in settings.origin_header or ()})
    if status >= 500 and status != 501:
        raise ViewaheadError(f"{server}/ answers {status}")
    return f"{server} answers in {(time.monotonic() - began) * 1000:.0f} ms"


def access_check(settings: Settings, check: Url, manifest: str | None) -> str:
    target = target_of(manifest or f"{settings.path}/", settings.origin).partition("?")[0]
    site = Site(settings.hosts or (ANY_HOST,), {}, settings.path).label
    told = {"X-Original-URI": quote(target, safe="/%"), "X-Viewahead-Site": site}
    status = _status(settings, check.server, str(check), told)
    if status in (401, 403):
        return f"{check} refuses a request without credentials"
    if 200 <= status < 300:
        return f"{check} admits a request for {target} without credentials"
    raise ViewaheadError(f"{check} answers {status}, where 2xx admits and 401 or 403 refuses")


def shared_redis(settings: Settings, url: str) -> str | CheckWarning:
    address = urlsplit(url).netloc.rpartition("@")[2]
    try:
        with broker.connect(url) as client:
            client.ping()
    except (ValueError, TypeError):
        raise ViewaheadError("--redis-url cannot be read: see to its options") from None
    except redis.RedisError as error:
        raise ViewaheadError(f"{address} cannot be used, so nothing is prefetched: {root_cause(error)}") from None
    if "observer" in settings.roles and not settings.warm_host and settings.warm_listen.reachable.is_loopback:
        return CheckWarning(
            f"{address} answers; if workers on other machines use it, their prefetches for this node are lost: "
            "give --warm-listen an address that they reach, or name it in --warm-host"
        )
    return f"{address} answers"


class _NamedAdapter(requests.adapters.HTTPAdapter):
    """Sends this name in TLS, and expects it of the certificate, whatever the URL's host."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.poolmanager.connection_pool_kw["server_hostname"] = name


def _status(settings: Settings, server: Origin, url: str, headers: dict[str, str]) -> int:
    """Of a GET, as the edge sends: some origins refuse HEAD. The body is left unread."""
    adapter = _NamedAdapter(server.tls_name) if server.scheme == "https" else requests.adapters.HTTPAdapter()
    request = requests.Request("GET", url, {"Accept": "*/*", "Host": server.host_header, **headers}).prepare()
    verify = str(settings.origin_ca) if settings.origin_ca else True
    try:
        with closing(adapter), adapter.send(request, True, settings.origin_timeout, verify) as reply:
            return reply.status_code
    except OSError as error:
        raise ViewaheadError(f"cannot reach {url}: {root_cause(error)}") from None
