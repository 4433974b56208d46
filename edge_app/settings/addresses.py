"""The addresses that settings name: listeners and origins, and how URLs may spell them."""

import ipaddress
import re
from collections.abc import Collection
from dataclasses import dataclass
from urllib.parse import unquote

_PORTS = {"http": 80, "https": 443}


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_named(self) -> bool:
        try:
            ipaddress.ip_address(self.host)
        except ValueError:
            return True
        return False

    @property
    def is_loopback(self) -> bool:
        return not self.is_named and ipaddress.ip_address(self.host).is_loopback

    @property
    def reachable(self) -> "Endpoint":
        """Where this machine finds a listener on every address."""
        return Endpoint({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host), self.port)


@dataclass(frozen=True)
class Origin:
    scheme: str
    endpoint: Endpoint
    prefix: str
    """The path under which the videos are, without a closing slash."""
    name: str | None = None
    """What it calls itself, with or without a port, where that is not the host by which it is reached."""
    backups: tuple["Origin", ...] = ()
    """Servers with the same files, each asked if those before it fail."""
    edge_names: tuple[str, ...] = ()
    """What players call the edge in its place, with and without its port."""
    edge_prefix: str = ""
    """The path that stands for it on the edge, without a closing slash."""

    @property
    def with_backups(self) -> tuple["Origin", ...]:
        return (self, *self.backups)

    @property
    def authority(self) -> str:
        return str(self.endpoint).removesuffix(f":{_PORTS[self.scheme]}")

    @property
    def host_header(self) -> str:
        return self.name or self.authority

    @property
    def tls_name(self) -> str:
        """Without a closing dot, which neither SNI nor a certificate has."""
        return (self.name.partition(":")[0] if self.name else self.endpoint.host).removesuffix(".")

    @property
    def authorities(self) -> tuple[str, ...]:
        """Each way in which a URL may spell this server."""
        spellings = [self.authority, str(self.endpoint)]
        if self.name:
            usual_port = _PORTS[self.scheme]
            spellings += [self.name, f"{self.tls_name}:{self.endpoint.port}"]
            if self.name in (self.tls_name, f"{self.tls_name}:{usual_port}"):
                spellings += [self.tls_name, f"{self.tls_name}:{usual_port}"]
        return tuple(dict.fromkeys(spellings))

    @property
    def roots(self) -> tuple[str, ...]:
        """Each scheme and authority that it may call itself. Behind a proxy that ends TLS, it mistakes its scheme."""
        own, other = ("https", "http") if self.scheme == "https" else ("http", "https")
        mistaken = [*self.authorities, *(f"{name}:{_PORTS[other]}" for name in self.authorities if not _has_port(name))]
        return (*(f"{own}://{name}" for name in self.authorities), *(f"{other}://{name}" for name in mistaken))

    @property
    def bare_prefixes(self) -> tuple[str, ...]:
        """How URLs under the origin start if they name no server. Without any prefix, each is right as it is."""
        if not self.prefix:
            return ("",) if self.edge_prefix else ()
        return tuple(dict.fromkeys(each.prefix for each in self.with_backups if each.prefix))

    def url_of(self, target: str) -> str:
        """Where a request target of the edge's is fetched from."""
        return f"{self}{target.removeprefix(self.edge_prefix)}"

    @property
    def spellings(self) -> tuple[str, ...]:
        """Each way in which a URL under the origin or a backup may start, the longest first."""
        urls = [root + each.prefix for each in self.with_backups for root in each.roots]
        return tuple(sorted(dict.fromkeys([*urls, *self.bare_prefixes]), key=len, reverse=True))

    @property
    def redirect_spellings(self) -> tuple[str, ...]:
        """Those that lead back to the edge. A plain server's redirect to TLS would then go round for ever."""
        secure = tuple(f"{root}/" for each in self.with_backups if each.scheme == "https" for root in each.roots)
        return tuple(each for each in self.spellings if not each.startswith("https:") or f"{each}/".startswith(secure))

    def overlaps(self, other: "Origin") -> bool:
        """Whether the two are seen to have files in common, by their URLs alone."""
        outer, inner = sorted((unquote(f"{each.prefix}/") for each in (self, other)), key=len)
        return inner.startswith(outer) and not self._servers.isdisjoint(other._servers)

    @property
    def _servers(self) -> set[tuple[str, int]]:
        """Its names, each with its port. The usual ports of http and https count as one."""
        port = 80 if self.endpoint.port == 443 else self.endpoint.port
        host = "localhost" if self.endpoint.is_loopback else self.endpoint.host
        return {(name.removesuffix("."), port) for name in (host, self.tls_name)}

    def __str__(self) -> str:
        return f"{self.scheme}://{self.authority}{self.prefix}"


def _has_port(authority: str) -> bool:
    return bool(re.search(r":\d+$", authority))


@dataclass(frozen=True)
class Url:
    server: Origin
    path: str

    def __str__(self) -> str:
        return f"{self.server}{self.path}"


def sockets_of(addresses: Collection[Endpoint]) -> tuple[Endpoint, ...]:
    """What is bound to listen on them: [::] takes IPv4 too, unless its port has an IPv4 address of its own.

    That has a socket of its own, since one for both would give viewers addresses such as ::ffff:192.0.2.1.
    """
    with_ipv4 = {each.port for each in addresses if ":" not in each.host}
    implied = (Endpoint("0.0.0.0", each.port) for each in addresses if each.host == "::" and each.port not in with_ipv4)
    return (*addresses, *implied)
