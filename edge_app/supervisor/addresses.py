"""The addresses of origins and access checks. NGINX would look a name up only once, and not start without it."""

import logging
import socket
import threading
import time
from contextlib import suppress

from edge_app.node import Node
from edge_app.settings.addresses import Endpoint

log = logging.getLogger(__name__)

_REFRESH_SECONDS = 5.0
_RETRY_SECONDS = 1.0
_FIRST_ANSWER_SECONDS = 2.0  # a name server that is down stays silent for far longer
# Each change costs a reload of NGINX, and some names give another few of their many addresses at every lookup.
_PROMPT_CHANGES, _SECONDS_PER_CHANGE = 3, 60.0
_ABSENT_SECONDS = 60.0  # a name may vanish while its record is replaced; after that its addresses may be a stranger's
_NO_SUCH_NAME = (socket.EAI_NONAME, socket.EAI_NODATA)


class UpstreamAddresses:
    def __init__(self) -> None:
        self._lookups: dict[Endpoint, _Lookup] = {}

    def of(self, node: Node) -> dict[Endpoint, list[str]]:
        """For NGINX's configuration. Only new names are waited for; one that does not resolve has no addresses."""
        new = {
            server: _Lookup(server, whose) for server, whose in _servers(node).items() if server not in self._lookups
        }
        self._lookups |= new
        deadline = time.monotonic() + _FIRST_ANSWER_SECONDS
        for lookup in new.values():
            lookup.await_first(deadline)
        return {server: self._lookups[server].in_use for server in _servers(node)}

    def have_changed(self, node: Node) -> bool:
        """Whether NGINX needs a new configuration. It never waits, and names that the node has dropped are let go."""
        servers = _servers(node)
        self._lookups = {server: lookup for server, lookup in self._lookups.items() if server in servers}
        changes = [lookup.poll() for lookup in self._lookups.values()]
        return any(changes)


class _Lookup:
    """One name, in a thread of its own so that a silent name server holds up no other."""

    def __init__(self, server: Endpoint, whose: str) -> None:
        self._server, self._whose = server, whose
        self.in_use: list[str] = []
        self._latest: list[str] = []
        self._found = self._next_change = float("-inf")
        self._ask()

    def await_first(self, deadline: float) -> None:
        self._thread.join(max(0, deadline - time.monotonic()))
        self.in_use = self._latest
        if not self.in_use:
            log.warning(
                "the name of %s, %r, cannot be resolved: it counts as down, and the name is tried again every second",
                self._whose,
                self._server.host,
            )

    def poll(self) -> bool:
        """Takes the latest addresses into use. True if they differ."""
        now = time.monotonic()
        pause = _REFRESH_SECONDS if self.in_use else _RETRY_SECONDS
        if not self._thread.is_alive() and now - self._asked > pause:
            self._ask()
        latest = self._latest
        if latest == self.in_use or (self.in_use and now < self._next_change):
            return False
        saved_up_since = now - (_PROMPT_CHANGES - 1) * _SECONDS_PER_CHANGE
        self._next_change = max(self._next_change, saved_up_since) + _SECONDS_PER_CHANGE
        if latest:
            log.warning("%s %s %s", self._whose, "has moved to" if self.in_use else "is found at", ", ".join(latest))
        else:
            log.warning("the name of %s, %r, no longer exists: it counts as down", self._whose, self._server.host)
        self.in_use = latest
        return True

    def _ask(self) -> None:
        self._asked = time.monotonic()
        self._thread = threading.Thread(target=self._resolve, name=self._server.host, daemon=True)
        self._thread.start()

    def _resolve(self) -> None:
        """A name server that fails changes nothing."""
        try:
            self._latest, self._found = resolve(self._server), time.monotonic()
        except OSError as error:
            if error.errno in _NO_SUCH_NAME and time.monotonic() - self._found > _ABSENT_SECONDS:
                self._latest = []


def resolve(server: Endpoint) -> list[str]:
    """The addresses of both families, without those that this machine has no route to, unless that leaves none."""
    answers = socket.getaddrinfo(server.host, server.port, type=socket.SOCK_STREAM)
    found = {Endpoint(str(address[0]), server.port) for *_, address in answers}
    return sorted(map(str, set(filter(_has_route, found)) or found))


def _has_route(address: Endpoint) -> bool:
    """Connecting a UDP socket sends nothing."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((address.host, address.port))
        return True
    return False


def _servers(node: Node) -> dict[Endpoint, str]:
    """Every server that NGINX is to reach, with what messages call it."""
    servers: dict[Endpoint, str] = {}
    for site in node.sites():
        of_site = f" of {site.site}" if site.site else ""
        servers.setdefault(site.origin.endpoint, f"the origin{of_site}")
        for backup in site.origin.backups:
            servers.setdefault(backup.endpoint, f"a backup origin{of_site}")
        if check := site.settings.access_check:
            servers.setdefault(check.server.endpoint, f"the access check{of_site}")
    return servers
