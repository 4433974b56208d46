"""NGINX's configuration, from the templates and from what this build of NGINX can do."""

import hashlib
import os
import pwd
import re
import resource
import shutil
import socket
import stat
from pathlib import Path
from typing import NamedTuple

import jinja2

from edge_app.node import CLIMBING, Node
from edge_app.request_log import Kind, nginx_format
from edge_app.settings.declared import Settings
from edge_app.settings.values import Endpoint, Origin
from tiled_dash.errors import ViewaheadError
from tiled_dash.system import processes

OLDEST_VERSION = (1, 19, 5)  # the first that can be kept from opening its built-in error log
# Of a tile's one file: its initialization segment and an index of 250 segments. Whole thousands, for a pattern's sake.
LEADING_BYTES = 4000
_PRIVATE_USES = (
    "app",
    "warm",
    "leading",
    "documents",
    "uncached",
    "segments",
    "transcoder",
    "access",
    "gateway",
    "ranges",
)
_SMALL_SEGMENT = 8 * 2**10  # bytes; the index of keys must last for a cache full of these
_KEYS_PER_MEGABYTE = 8000


class Build(NamedTuple):
    program: Path
    version: tuple[int, ...]
    modules: frozenset[str]
    left_out: frozenset[str]

    @property
    def joins_headers(self) -> bool:
        """Whether a variable holds all lines of a repeated header, and not just the first."""
        return self.version >= (1, 23)

    @classmethod
    def of(cls, program: Path) -> "Build":
        _, told = processes.run([program, "-V"], timeout=20)
        if not (match := re.search(r"/(\d+)\.(\d+)\.(\d+)", told)):
            raise ViewaheadError(f"{program} does not answer as NGINX does: {told.strip()[:100]!r}")
        if (version := tuple(map(int, match.groups()))) < OLDEST_VERSION:
            raise ViewaheadError(f"{program} is NGINX {match[0][1:]}: version 1.19.5 or later is needed")
        modules = frozenset(re.findall(r"--with-(\w+)_module(?!=)", told))
        if "http_auth_request" not in modules:
            raise ViewaheadError(f"{program} was built without the auth_request module: use --programs bundled")
        return cls(program, version, modules, frozenset(re.findall(r"--without-(\w+)_module", told)))


def resolve_origin(origin: Origin, whose: str = "the origin") -> list[str]:
    host, port = origin.endpoint.host, origin.endpoint.port
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise ViewaheadError(f"{whose}'s name {host!r} cannot be resolved") from None
    # An IPv6 address is often listed where no route to it exists.
    usable = [each for each in found if each[0] == socket.AF_INET] or found
    return sorted({str(Endpoint(str(each[4][0]), port)) for each in usable})


def worker_account(folder: Path) -> pwd.struct_passwd | None:
    """Whom root hands NGINX's workers to: nobody, if nobody can reach the cache."""
    if os.geteuid() != 0:
        return None
    reachable = all(each.stat().st_mode & stat.S_IXOTH for each in (folder, *folder.resolve().parents))
    return next((each for each in pwd.getpwall() if each.pw_name == "nobody" and reachable), pwd.getpwuid(0))


def disk_reserve(node: Node) -> int:
    """Bytes that the cache keeps free by evicting. With half of them gone too, it stops storing."""
    return min(128 * 2**20, shutil.disk_usage(node.cache).total // 4)


def storing_rules(settings: Settings) -> str:
    """Ends every cache key, so that an entry is served only under the settings that let it be stored."""
    rules = (
        settings.force_caching,
        sorted(settings.ignore_query or ()),
        round(settings.default_ttl),
        bool(settings.access_check),
        sorted(settings.pass_headers or ()),
    )
    return hashlib.sha256(repr(rules).encode()).hexdigest()[:8]


def render(node: Node, build: Build, origin_addresses: list[str], user: str | None, check_addresses: list[str]) -> str:
    settings, origin = node.settings, node.origin
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("nginx", "."),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["seconds"] = lambda seconds: f"{round(seconds)}s"
    templates.filters["milliseconds"] = lambda seconds: f"{round(min(seconds, 86400) * 1000)}ms"
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    origin_urls = [f"{origin.scheme}://{authority}{origin.prefix}" for authority in origin.authorities]
    cache_name = f"viewahead-{node.name}"
    hides_hints = bool(settings.ignore_query or settings.force_caching or settings.access_check)
    logged_kinds = [kind for kind in Kind if kind not in (Kind.MIRRORED, Kind.MANIFEST)]
    log_formats = {kind.name.lower(): nginx_format(kind, hides_hints) for kind in logged_kinds}
    log_formats["hit"] = nginx_format(Kind.SERVED, hides_hints, is_hit=True)
    return templates.get_template("nginx.conf.j2").render(
        settings=settings,
        origin=origin,
        origin_addresses=origin_addresses,
        origin_spellings=[each for each in (*origin_urls, origin.prefix) if each],
        origin_variant=node.origin_variant,
        check_addresses=check_addresses,
        storing_rules=storing_rules(settings),
        cache_name=cache_name,
        via=f"1.1 {cache_name}",
        build=build,
        hides_hints=hides_hints,
        climbing=CLIMBING,
        leading_bytes=LEADING_BYTES,
        reserve=disk_reserve(node),
        user=user,
        workers=settings.nginx_workers or min(8, processes.cores()),
        open_files=32768 if most_files == resource.RLIM_INFINITY else min(32768, most_files),
        keys_megabytes=min(4096, 2 + settings.cache_size // _SMALL_SEGMENT // _KEYS_PER_MEGABYTE),
        temp_paths=[
            use for use in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi") if f"http_{use}" not in build.left_out
        ],
        app_address=settings.app_listen.reachable,
        keys={purpose: node.key(purpose) for purpose in _PRIVATE_USES},
        log_formats=log_formats,
    )
