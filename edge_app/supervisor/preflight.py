"""Refusing a bad set-up before anything starts, and settling what the settings leave open."""

import errno
import json
import os
import random
import socket
import ssl
from collections.abc import Collection
from contextlib import ExitStack, suppress
from dataclasses import replace
from importlib import import_module
from typing import Any

from edge_app.access_log.destination import check_writable
from edge_app.node import Node
from edge_app.settings.addresses import Endpoint, Origin, sockets_of
from edge_app.settings.declared import Settings, Site
from edge_app.settings.sources import DECLARED, as_texts, flag, from_texts
from host_system import extras
from host_system.errors import ViewaheadError
from host_system.files import refuse_if_irregular
from host_system.processes import cores

LISTENERS = {
    "listen": "nginx",
    "plain_listen": "nginx",
    "warm_listen": "nginx",
    "admin_listen": "app",
    "app_listen": "app",
    "provisioning_listen": "app",
    "transcoder_listen": "transcoder",
}
_ONE_NODE = {"nginx", "app", "observer"}
# Below the range that the kernel gives to outgoing connections, one of which could take a port during a restart.
_FREE_PORTS = range(20000, 32000)
# Of workers, and of observers. Each takes some 50 MB at rest, and many cores are no sign of many viewers.
_MOST_BY_DEFAULT = 4
_MOST_SETTINGS_BYTES = 120_000  # Linux starts no process that has a variable of more than 128 KiB


def check(settings: Settings) -> None:
    roles = set(settings.roles)
    if not roles:
        raise ViewaheadError("--roles names nothing to run")
    if "app" in roles and not settings.admin_listen.is_loopback and not settings.admin_token:
        raise ViewaheadError(
            f"the admin listener {settings.admin_listen} is not on loopback, so it needs --admin-token"
        )
    _check_provisioning(settings)
    if "nginx" in roles and any(mark in str(settings.folder) for mark in "$\n"):
        raise ViewaheadError(f"NGINX cannot work in {str(settings.folder)!r}: choose a --state-dir without '$'")
    for site in settings.served_sites:
        try:
            _check_site(settings.of_site(site))
        except ViewaheadError as error:
            raise (_in_a_site(error, site) if site in settings.sites else error) from None
    if not settings.served_sites:
        _check_site(settings)  # what each provisioned site will inherit
    _check_each_site_has_a_listener(settings)
    _check_handover(settings)
    if roles & {"worker", "observer"} and "redis" not in roles and not settings.redis_url:
        raise ViewaheadError("without the redis role, --redis-url must say where Redis is")
    if roles & _ONE_NODE and not roles >= _ONE_NODE and not (settings.warm_listen.port and settings.app_listen.port):
        raise ViewaheadError("when nginx, app and observer run apart, --warm-listen and --app-listen need fixed ports")


def _check_provisioning(settings: Settings) -> None:
    listener = settings.provisioning_listen
    if listener and not listener.is_loopback and not settings.provisioning_allow:
        raise ViewaheadError(
            f"the provisioning listener {listener} is not on loopback and has no password, "
            "so it needs --provisioning-allow"
        )


def _check_handover(settings: Settings) -> None:
    """Each process is started with the settings as text. A reload must not take any that a restart would fail on."""
    texts = as_texts(settings)
    if (size := len(json.dumps(texts))) > _MOST_SETTINGS_BYTES:
        raise ViewaheadError(
            f"the settings come to {size:,} bytes, and may have {_MOST_SETTINGS_BYTES:,}: "
            "put what the sites have in common above the first [[site]]"
        )
    from_texts(texts)


def _in_a_site(error: ViewaheadError, site: Site) -> ViewaheadError:
    """A site has keys where the node has flags."""
    text = str(error)
    for name in sorted((name for name, each in DECLARED.items() if each["per_site"]), key=len, reverse=True):
        text = text.replace(flag(name), name)
    return ViewaheadError(f"site {site.label}: {text.replace('with origin URL', 'in origin')}")


def _check_each_site_has_a_listener(settings: Settings) -> None:
    by_use = {bool(settings.of_site(site).tls_cert): site for site in settings.served_sites}
    if len(by_use) > 1 and not settings.plain_listen:
        lacking = f"site {by_use[False].label}" if by_use[False] in settings.sites else "the origin of other hosts"
        raise ViewaheadError(
            f"site {by_use[True].label} has a certificate and {lacking} has none: add --plain-listen for plain HTTP, "
            "or give each its tls_cert and tls_key, or one pair above the first [[site]]"
        )


def _check_site(settings: Settings) -> None:
    roles = set(settings.roles)
    if _lacks_origin(settings) and roles & _ONE_NODE:
        raise ViewaheadError("no origin is set: name the server that holds the videos with --origin URL")
    for rank, server in enumerate(settings.origin.with_backups if settings.origin else ()):
        check_origin(settings, server, "the backup origin" if rank else "the origin")
    _check_access(settings)
    if settings.proxy_protocol and not settings.trusted_proxy:
        raise ViewaheadError("--proxy-protocol needs --trusted-proxy: the addresses of the balancers that send it")
    for path in filter(None, (settings.tls_cert, settings.tls_key, settings.origin_ca, settings.model)):
        refuse_if_irregular(path)
    if "nginx" in roles and settings.access_log:
        check_writable(settings.access_log)
    if settings.viewport_cores:
        _check_transcoder(settings)
    if bool(settings.tls_cert) != bool(settings.tls_key):
        raise ViewaheadError("--tls-cert and --tls-key go together")
    if "nginx" in roles:
        _check_certificates(settings)
    if "observer" in roles and settings.model:
        import_module("prediction.predictors.auto.predictor").model_in(
            settings.model
        )  # only then is numpy worth its memory
    if "observer" in roles and settings.record:
        settings.record.touch(0o600)
        with settings.record.open("a+b") as file:
            file.seek(0)
            if (start := file.read(64)) and b"viewahead-traffic" not in start:
                raise ViewaheadError(f"--record {settings.record} holds something other than recorded traffic")


def _lacks_origin(settings: Settings) -> bool:
    """Only a site has hosts. A node that awaits provisioning has none."""
    return bool(settings.hosts) and settings.origin is None


def check_origin(settings: Settings, server: Origin, what: str) -> None:
    if _leads_to(server, settings.player_sockets):
        raise ViewaheadError(f"{what} is the edge's own address, {server.endpoint}: choose another with --listen")
    if any(_resolves_to(server.endpoint, each.reachable) for each in sockets_of([settings.admin_listen])):
        raise ViewaheadError(f"{what} is the edge's own admin listener, {settings.admin_listen}: see --admin-listen")
    if settings.provisioning_listen and _leads_to(server, sockets_of([settings.provisioning_listen])):
        raise ViewaheadError(f"{what} is the edge's own provisioning listener, {settings.provisioning_listen}")
    if _lacks_tls_name(server):
        raise ViewaheadError(
            f"NGINX checks a certificate's names, not its addresses: call {what} {server.endpoint.host} "
            "by a name that its certificate has, or give that name in --origin-host"
        )


def _leads_to(server: Origin, sockets: Collection[Endpoint]) -> bool:
    return any(server.endpoint == each.reachable for each in sockets)


def _resolves_to(server: Endpoint, listener: Endpoint) -> bool:
    """Whether it is the listener under any name. Players' ports are not tried, as a look-up for each site is slow."""
    if server.port != listener.port:
        return False
    try:
        found = socket.getaddrinfo(server.host, server.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return False
    return any(Endpoint(str(each[4][0]).removeprefix("::ffff:"), server.port).reachable == listener for each in found)


def _lacks_tls_name(server: Origin) -> bool:
    return server.scheme == "https" and not Endpoint(server.tls_name, 0).is_named


def _check_access(settings: Settings) -> None:
    fixed = {header.name.title() for header in settings.origin_header or ()}
    if both := fixed.intersection(settings.pass_headers or ()):
        raise ViewaheadError(f"{min(both)} is in both --origin-header and --pass-headers: the origin gets only one")
    if settings.access_check is None:
        if settings.access_scope:
            raise ViewaheadError("--access-scope checks nothing without --access-check")
        return
    server = settings.access_check.server
    if _leads_to(server, [*settings.player_sockets, *sockets_of([settings.admin_listen])]):
        raise ViewaheadError(f"--access-check is the edge's own address, {server.endpoint}")
    if _lacks_tls_name(server):
        raise ViewaheadError("NGINX checks a certificate's names, not its addresses: give --access-check by name")


def _check_transcoder(settings: Settings) -> None:
    if "transcoder" in settings.roles:
        extras.require("viewport", "--viewport-cores")
        if _lacks_origin(settings):
            raise ViewaheadError("no origin is set: name the server that holds the videos with --origin URL")
    apart = ("transcoder" in settings.roles) != ("nginx" in settings.roles)
    if apart and not (settings.warm_listen.port and settings.transcoder_listen.port):
        raise ViewaheadError(
            "when nginx and transcoder run apart, --warm-listen and --transcoder-listen need fixed ports"
        )


def _check_certificates(settings: Settings) -> None:
    try:
        if settings.tls_cert:
            files = f"{settings.tls_cert} and {settings.tls_key}"
            server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            server.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        if settings.origin_ca:
            files = str(settings.origin_ca)
            ssl.create_default_context(cafile=settings.origin_ca)
    except ssl.SSLError as error:
        raise ViewaheadError(f"cannot use {files}: {error.reason or 'not PEM, or locked by a password'}") from None
    except OSError as error:
        raise ViewaheadError(f"cannot read {files}: {error.strerror}") from None


def settle(settings: Settings, secret: str, held_by_nginx: Collection[int] = ()) -> Node:
    """Every listener gets a port that is known to be free, or to be held by the NGINX that is to be taken over."""
    roles = tuple(role for role in settings.roles if role != "transcoder" or settings.viewport_cores)
    if not roles:
        raise ViewaheadError("the transcoder role needs --viewport-cores")
    if not settings.warm_listen.port and len(private := set(held_by_nginx) - settings.player_ports) == 1:
        # Misses that are under way have yet to pass the old private listener.
        settings = replace(settings, warm_listen=Endpoint(settings.warm_listen.host, private.pop()))
    with ExitStack() as bound:
        chosen: dict[str, Any] = {}
        for name, role in LISTENERS.items():
            if role in roles and (wanted := addresses_of(settings, name)):
                found = bind(wanted, flag(name), bound, held_by_nginx if role == "nginx" else ())
                chosen[name] = found if isinstance(getattr(settings, name), tuple) else found[0]
        redis_url = settings.redis_url
        if redis_url:
            roles = tuple(role for role in roles if role != "redis")
        elif "redis" in roles:
            (address,) = bind([Endpoint("127.0.0.1", 0)], "--redis-url", bound)
            redis_url = f"redis://:{Node(settings, secret).key('redis')}@{address}/0"
    if not roles:
        raise ViewaheadError("--redis-url names a Redis that is running already, which leaves nothing to run")
    workers = worker_count(settings)
    settings = replace(settings, state_dir=settings.folder, roles=roles, redis_url=redis_url, workers=workers)
    if "observer" in roles:
        settings = replace(settings, observers=observer_count(settings))
    return Node(replace(settings, **chosen), secret)


def worker_count(settings: Settings) -> int:
    return settings.workers or min(_MOST_BY_DEFAULT, max(1, cores() // 2))


def observer_count(settings: Settings) -> int:
    return settings.observers or min(_MOST_BY_DEFAULT, max(1, cores() // 8))


def addresses_of(settings: Settings, listener: str) -> tuple[Endpoint, ...]:
    given = getattr(settings, listener)
    return (given,) if isinstance(given, Endpoint) else given or ()


def bind(
    wanted: Collection[Endpoint], option: str, bound: ExitStack, held: Collection[int] = ()
) -> tuple[Endpoint, ...]:
    """Holds the addresses until `bound` closes, and gives them in numbers. Those of port 0 share one that is free.

    Ports that are `held` are known to be in use, by the process that is to have them.
    """
    for free_port in random.sample(_FREE_PORTS, 1 if all(each.port for each in wanted) else 200):
        with ExitStack() as trial:
            found = []
            try:
                for address in sockets_of(wanted):
                    found.append(_listen(address, free_port, held, trial))
            except OSError as error:
                failure = error
                continue
            bound.push(trial.pop_all())
            return tuple(found[: len(wanted)])
    if failure.errno == errno.EADDRINUSE:
        raise ViewaheadError(f"{address} is already in use: choose another port with {option}")
    cause = os.strerror(failure.errno) if failure.errno and failure.errno > 0 else "no such host"
    raise ViewaheadError(f"cannot listen on {address} ({option}): {cause}")


def _listen(wanted: Endpoint, free_port: int, held: Collection[int], bound: ExitStack) -> Endpoint:
    family = socket.AF_INET6 if ":" in wanted.host else socket.AF_INET
    port = wanted.port or free_port
    if not wanted.port:
        _reserve(Endpoint(wanted.host, port), family)
    listener = socket.create_server((wanted.host, 0 if wanted.port in held else port), family=family)
    return Endpoint(bound.enter_context(listener).getsockname()[0], port)


def _reserve(endpoint: Endpoint, family: socket.AddressFamily) -> None:
    """A port is bound seconds after it is chosen, and another node might choose it meanwhile. So a closed connection
    is left on it, which for a minute fails this bind, but not that of a server, which sets SO_REUSEADDR."""
    with socket.socket(family) as listener:
        if family == socket.AF_INET6:
            listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        listener.bind((endpoint.host, endpoint.port))
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.listen()
        listener.settimeout(1)
        with suppress(OSError), socket.create_connection((endpoint.reachable.host, endpoint.port), timeout=1):
            listener.accept()[0].close()


def check_listener(wanted: Endpoint, option: str) -> Endpoint:
    with ExitStack() as bound:
        return bind([wanted], option, bound)[0]
