"""Each setting, once: its default, its check and its meaning. Flags, variables and the reference come from here."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

from edge_app.settings import values
from edge_app.settings.addresses import Endpoint, Origin, Url, sockets_of
from edge_app.settings.values import ANY_HOST, Header
from edge_app.site_rules import SiteRules
from prediction.predictors import PREDICTORS

ROLES = ("redis", "worker", "observer", "app", "nginx", "transcoder")


def _setting(
    read: Callable[[str], Any],
    default: str,
    metavar: str,
    meaning: str,
    *,
    secret: bool = False,
    per_site: bool = False,
    needs_restart: bool = False,
) -> Any:
    """An empty default leaves the setting unset."""
    described = {"read": read, "default": default, "metavar": metavar, "meaning": meaning}
    described |= {"secret": secret, "per_site": per_site, "needs_restart": needs_restart}
    return field(default=read(default) if default else None, repr=not secret, metadata=described)


_site_setting = partial(_setting, per_site=True)
_restart_setting = partial(_setting, needs_restart=True)
_check_of = attrgetter("access_check", "access_ttl", "access_scope", "trusted_proxy")


@dataclass(frozen=True)
class Site:
    """A [[site]] table."""

    hosts: tuple[str, ...]
    own: Mapping[str, Any] = field(repr=False, hash=False)
    """The settings that it does not inherit."""
    path: str = ""
    """Under which it is on the edge, without a closing slash."""
    rules: SiteRules | None = None
    """Only a provisioned site has them."""

    @property
    def name(self) -> str:
        return values.name_of_site(self.hosts[0], self.path)

    @property
    def label(self) -> str:
        """Its name in messages."""
        return self.name or ANY_HOST


@dataclass(frozen=True)
class Settings:
    origin: Origin | None = _site_setting(
        values.origin,
        "",
        "URL",
        "The origin server, or the folder on it, that holds the videos. Required unless the settings file has sites.",
    )
    origin_host: str | None = _site_setting(
        values.host_name,
        "",
        "NAME",
        "The host name to send to the origin, in Host and in TLS (SNI), if it differs from the one in --origin.",
    )
    origin_header: tuple[Header, ...] | None = _site_setting(
        values.headers,
        "",
        "'NAME: VALUE'",
        "A header for every request to the origin, such as a secret that admits the edge. Repeat it for several.",
        secret=True,
    )
    backup_origins: tuple[Origin, ...] | None = _site_setting(
        values.backup_origins,
        "",
        "URLS",
        "Up to four more servers with the same files. Each is asked if those before it cannot be reached, stay silent "
        "or answer 500, 502, 503 or 504.",
    )
    pass_headers: tuple[str, ...] | None = _site_setting(
        values.several(values.header_name),
        "",
        "NAMES",
        "Further request headers to forward to the origin. Each counts as a credential: a request that has one "
        "bypasses the cache.",
    )
    pass_posts: str | None = _site_setting(
        values.path_pattern,
        "",
        "REGEX",
        "Paths on which a POST of up to 256 KiB goes to the origin, as to a licence server. Its reply is never stored. "
        "Any other POST is refused.",
    )
    listen: tuple[Endpoint, ...] = _restart_setting(
        values.endpoints,
        "127.0.0.1:8080",
        "HOST:PORT,…",
        "Where players connect, by TLS if any site has a certificate. [::]:PORT takes both IPv6 and IPv4, and port 0 "
        "any free port.",
    )
    plain_listen: tuple[Endpoint, ...] | None = _restart_setting(
        values.endpoints,
        "",
        "HOST:PORT,…",
        "Where players connect by plain HTTP, beside a --listen with TLS. Sites without a certificate need it.",
    )
    proxy_protocol: bool = _restart_setting(
        values.switch,
        "false",
        "",
        "Every player's connection starts with a PROXY protocol header, of version 1 or 2. The address in it is "
        "believed only from a --trusted-proxy.",
    )
    admin_listen: Endpoint = _restart_setting(
        values.endpoint, "127.0.0.1:8081", "HOST:PORT", "Where the dashboard, metrics and health check are."
    )
    admin_token: str | None = _setting(
        values.matching(r"[!-~]{8,200}", "8 to 200 ASCII characters without spaces"),
        "",
        "TOKEN",
        "The admin listener's password. Required when it is not on loopback.",
        secret=True,
    )
    provisioning_listen: Endpoint | None = _restart_setting(
        values.endpoint,
        "",
        "HOST:PORT",
        "Where a 5G Media Streaming Application Function provisions sites over M3, usually port 7777. If unset: off.",
    )
    provisioning_allow: tuple[str, ...] | None = _restart_setting(
        values.several(values.network),
        "",
        "NETWORKS",
        "The only addresses or networks that may provision. Required when --provisioning-listen is not on loopback.",
    )
    state_dir: Path | None = _restart_setting(
        values.path,
        "",
        "DIR",
        "The folder for the cache, the logs and what is learned of audiences. If unset: /var/lib/viewahead for "
        "root, else ~/.local/state/viewahead.",
    )
    predictor: str = _site_setting(values.one_of(PREDICTORS), "auto", "NAME", f"One of {', '.join(PREDICTORS)}.")
    model: Path | None = _site_setting(
        values.path,
        "",
        "FILE",
        "A model from `viewahead fit`, which the predictor auto uses instead of the shipped one.",
    )
    horizon: int = _site_setting(values.whole(1, 30), "5", "K", "The most segments to prefetch ahead of a viewer.")
    overfetch: float = _site_setting(
        values.number(0, 100),
        "0.5",
        "RATIO",
        "The prefetch budget: bytes that prefetching may waste for each byte that viewers need from the origin.",
    )
    ignore_poses: bool = _site_setting(
        values.switch, "false", "", "Do not ask players to report their head's pose, and ignore any that do."
    )
    origin_mbps: float | None = _site_setting(
        values.number(0.001, 1e6),
        "",
        "MBIT/S",
        "A cap on origin traffic, which prefetching keeps to as to a link of that rate. Misses are never held back.",
    )
    observe: str = _site_setting(
        values.one_of(("log", "mirror")),
        "log",
        "HOW",
        "How NGINX reports tile requests: log, or mirror, which sends each to the app over HTTP and is far slower.",
    )
    record: Path | None = _site_setting(
        values.path,
        "",
        "FILE",
        "Record requests for on-demand videos in this file, up to 256 MiB, for `viewahead evaluate --traffic`.",
    )
    access_log: Path | None = _site_setting(
        values.output,
        "",
        "FILE",
        "Log each player request to this file, in the combined format with tokens masked. Give - for standard output.",
    )
    cache_size: int = _setting(values.size, "10g", "SIZE", "The disk space that the cache is kept to.")
    cache_idle: float = _setting(
        values.duration(1),
        "1d",
        "TIME",
        "Entries that nobody has asked for in this long are evicted, like NGINX's `inactive`.",
    )
    default_ttl: float = _site_setting(
        values.duration(1), "1h", "TIME", "How long a segment stays fresh if the origin states no lifetime."
    )
    force_caching: bool = _site_setting(
        values.switch,
        "false",
        "",
        "Cache segments even if the origin forbids it or sets a cookie, or the request has credentials. Segments' "
        "cookies are then dropped, and a hit skips the origin's access check.",
    )
    ignore_query: tuple[str, ...] | None = _site_setting(
        values.several(values.matching(r"[\w.~-]{1,64}", "names of query arguments, such as token,expires")),
        "",
        "NAMES",
        "Query arguments, such as tokens, that go to the origin but are left out of segments' cache keys. A hit "
        "then skips the origin's check of them.",
    )
    access_check: Url | None = _site_setting(
        values.url,
        "",
        "URL",
        "A server that authorizes each request, hit or miss, as with NGINX's `auth_request`. It gets the URL in "
        "X-Original-URI and the site in X-Viewahead-Site, and must answer 2xx.",
    )
    access_ttl: float = _site_setting(
        values.duration(0),
        "10s",
        "TIME",
        "How long the access check's approval is cached for the same credentials. 0 caches none.",
    )
    access_scope: int | None = _site_setting(
        values.whole(1, 32),
        "",
        "N",
        "How many leading folders name a video: 2 for /films/dune/. One approval of the access check then holds "
        "for all files under them. If unset: for one file.",
    )
    collision_wait: float = _site_setting(
        values.duration(0.01),
        "1s",
        "TIME",
        "How long a request waits for a fetch of the same segment that makes no progress, before it goes to the origin "
        "too. It waits for one that keeps arriving.",
    )
    origin_timeout: float = _site_setting(
        values.duration(0.1), "10s", "TIME", "How long the origin may stay silent before a request fails."
    )
    origin_ca: Path | None = _site_setting(
        values.path,
        "",
        "FILE",
        "CA certificates for verifying an https origin or access check. If unset: the public authorities.",
    )
    tls_cert: Path | None = _site_setting(
        values.path, "", "FILE", "A certificate chain. With it, players connect by TLS, over HTTP/1.1 or HTTP/2."
    )
    tls_key: Path | None = _site_setting(values.path, "", "FILE", "The certificate's private key.")
    cors_origin: str = _site_setting(
        values.matching(r"\*|https?://[\w.:\[\]-]+", "* or a site such as https://player.example"),
        "*",
        "SITE",
        "The web origin whose pages may play from the edge, by CORS. Pages of a named one may also send cookies.",
    )
    trusted_proxy: tuple[str, ...] | None = _site_setting(
        values.several(values.network),
        "",
        "NETWORKS",
        "Addresses or networks of proxies in front of the edge, whose X-Forwarded-For is trusted or, with "
        "--proxy-protocol, whose PROXY header.",
    )
    max_viewers: int = _site_setting(
        values.whole(1, 10**7),
        "20000",
        "N",
        "The most viewers to follow at once. Any more are served without prefetching.",
    )
    max_videos: int = _site_setting(
        values.whole(1, 10**6),
        "1000",
        "N",
        "The most videos to keep track of. Beyond that, the one unwatched for longest is forgotten.",
    )
    viewport_cores: float = _restart_setting(
        values.number(0, 4096),
        "0",
        "CORES",
        "The CPU cores that all viewport streams together may use. A stream of a 4K video reserves 1, and 0 "
        "turns them off.",
    )
    drain_delay: float = _setting(
        values.duration(0),
        "0s",
        "TIME",
        "After SIGTERM, how long new connections are still taken, while load balancers see that /readyz has failed.",
    )
    drain_timeout: float = _setting(
        values.duration(0),
        "10s",
        "TIME",
        "After --drain-delay, how long replies under way get to finish with the port closed.",
    )
    workers: int | None = _setting(
        values.whole(1, 256),
        "",
        "N",
        "The number of Celery workers, which predict and prefetch. If unset: one for every two cores, and at most 4.",
    )
    observers: int | None = _restart_setting(
        values.whole(1, 64),
        "",
        "N",
        "The number of observers. Each follows the viewers of a share of every site's videos. If unset: one for"
        " every eight cores, and at most 4.",
    )
    nginx_workers: int | None = _setting(
        values.whole(1, 1024),
        "",
        "N",
        "The number of NGINX worker processes. If unset: one for each core, and at most 64.",
    )
    programs: str = _restart_setting(
        values.one_of(("auto", "system", "bundled")),
        "auto",
        "FROM",
        "Where NGINX and Redis come from: system, bundled, or auto, which prefers the system's.",
    )
    roles: tuple[str, ...] = _restart_setting(
        values.several(values.one_of(ROLES)),
        ",".join(ROLES),
        "NAMES",
        "The processes that this command runs. One node's nginx, app, observer and transcoder must share a state"
        " folder.",
    )
    redis_url: str | None = _restart_setting(
        values.redis_url,
        "",
        "URL",
        "A Redis to use instead of starting one. Nodes that share it share workers and what they learn.",
        secret=True,
    )
    warm_listen: Endpoint = _restart_setting(
        values.endpoint,
        "127.0.0.1:0",
        "HOST:PORT",
        "NGINX's private listener, through which the cache is warmed. Every worker must be able to reach it.",
    )
    warm_host: str | None = _setting(
        values.matching(r"[\w.:-]+", "a host's name or address"),
        "",
        "HOST",
        "The name by which workers on other hosts reach the private listener. If unset: its own address.",
    )
    app_listen: Endpoint = _restart_setting(
        values.endpoint, "127.0.0.1:0", "HOST:PORT", "The app's private listener, which NGINX must be able to reach."
    )
    transcoder_listen: Endpoint = _restart_setting(
        values.endpoint,
        "127.0.0.1:0",
        "HOST:PORT",
        "The private listener of the viewport streams' transcoder, which NGINX must be able to reach.",
    )
    sites: tuple[Site, ...] = ()
    hosts: tuple[str, ...] = ()
    """In the settings of one site, the names that choose it."""
    path: str = ""
    """In the settings of one site, its path without a closing slash. Only the request to the origin is without it."""
    rules: SiteRules | None = None
    """In the settings of one site, its rules."""

    def __post_init__(self) -> None:
        if self.origin:
            backups = tuple(replace(each, name=self.origin_host) for each in self.backup_origins or ())
            # A pattern may also cover names that do not lead to the edge.
            exact = [host for host in self.hosts if not host.startswith(ANY_HOST)]
            ports = ["", *(f":{port}" for port in sorted(self.player_ports))]
            names = tuple(host + port for host in exact for port in ports)
            origin = replace(
                self.origin, name=self.origin_host, backups=backups, edge_names=names, edge_prefix=self.path
            )
            object.__setattr__(self, "origin", origin)

    @property
    def served_sites(self) -> tuple[Site, ...]:
        """With one for any other host, where an origin outside the sites can have no other purpose.

        One that a site inherits or guards is not served so: another Host would get round that site's access rules.
        """
        is_claimed = any("origin" not in site.own or self._guards_origin(site) for site in self.sites)
        is_taken = any(ANY_HOST in site.hosts and not site.path for site in self.sites)
        if (self.sites or self.provisioning_listen) and (self.origin is None or is_claimed or is_taken):
            return self.sites
        return (Site((ANY_HOST,), {}), *self.sites)

    def _guards_origin(self, site: Site) -> bool:
        """Whether a site has an access check of its own for files that the origin outside the sites has too."""
        own = self.of_site(site)
        if not (self.origin and own.origin and own.access_check) or _check_of(own) == _check_of(self):
            return False
        return any(ours.overlaps(theirs) for ours in self.origin.with_backups for theirs in own.origin.with_backups)

    def of_site(self, site: Site) -> "Settings":
        """As if it were the only one."""
        # Another origin's backups hold other files.
        backups = None if "origin" in site.own else self.backup_origins
        # Headers that stand beside an origin are that server's secret.
        own = site.own.get("origin")
        is_elsewhere = own and self.origin and (own.scheme, own.endpoint) != (self.origin.scheme, self.origin.endpoint)
        headers = None if is_elsewhere else self.origin_header
        changes: dict[str, Any] = {"backup_origins": backups, "origin_header": headers, **site.own}
        return replace(self, **changes, sites=(), hosts=site.hosts, path=site.path, rules=site.rules)

    @property
    def provisioning_clients(self) -> tuple[str, ...]:
        """Each IPv4 network is there twice: also as a listener on [::] sees it."""
        allowed = self.provisioning_allow or ("127.0.0.0/8", "::1/128")
        ipv4 = (network.split("/") for network in allowed if ":" not in network)
        return (*allowed, *(f"::ffff:{address}/{96 + int(bits)}" for address, bits in ipv4))

    @property
    def checks_viewers(self) -> bool:
        return bool(self.access_check or (self.rules and self.rules.signature))

    @property
    def unkeyed_arguments(self) -> tuple[str, ...]:
        """Those of a query that are left out of a segment's cache key."""
        return (*(self.ignore_query or ()), *(self.rules.signature_arguments if self.rules else ()))

    @property
    def player_sockets(self) -> tuple[Endpoint, ...]:
        return (*sockets_of(self.listen), *sockets_of(self.plain_listen or ()))

    @property
    def player_ports(self) -> set[int]:
        return {each.port for each in self.player_sockets}

    @property
    def has_tls(self) -> bool:
        """Whether `listen` has. In the settings of one site, whether that has a certificate."""
        return any(site.own.get("tls_cert", self.tls_cert) for site in self.served_sites)

    @property
    def takes_poses(self) -> bool:
        """The other predictors are fixed rules."""
        return self.predictor == "auto" and not self.ignore_poses

    @property
    def fetch_timeout(self) -> float:
        """Seconds for which the origin and its backups together may stay silent."""
        return self.origin_timeout * (1 + len(self.backup_origins or ()))

    @property
    def folder(self) -> Path:
        if self.state_dir:
            return self.state_dir
        if os.geteuid() == 0:
            return Path("/var/lib/viewahead")
        return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "viewahead"
