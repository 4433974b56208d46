"""The addresses of origins and access checks. NGINX would look a name up only once, and not start without it."""

import logging
import socket
import threading
import time

from edge_app.node import Node
from edge_app.settings.values import Endpoint

log = logging.getLogger(__name__)

_REFRESH_SECONDS = 5.0
_RETRY_SECONDS = 1.0
_FIRST_ANSWER_SECONDS = 2.0  # a name server that is down stays silent for far longer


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
        pause = _REFRESH_SECONDS if self.in_use else _RETRY_SECONDS
        if not self._thread.is_alive() and time.monotonic() - self._asked > pause:
            self._ask()
        latest = self._latest
        # A name with many addresses may give other ones each time. One that still holds is reason to stay.
        if not latest or set(latest) & set(self.in_use):
            return False
        log.warning("%s %s %s", self._whose, "has moved to" if self.in_use else "is found at", ", ".join(latest))
        self.in_use = latest
        return True

    def _ask(self) -> None:
        self._asked = time.monotonic()
        self._thread = threading.Thread(target=self._resolve, name=self._server.host, daemon=True)
        self._thread.start()

    def _resolve(self) -> None:
        self._latest = resolve(self._server)


def resolve(server: Endpoint) -> list[str]:
    try:
        found = socket.getaddrinfo(server.host, server.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return []
    # An IPv6 address is often listed where no route to it exists.
    usable = [each for each in found if each[0] == socket.AF_INET] or found
    return sorted({str(Endpoint(str(each[4][0]), server.port)) for each in usable})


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
