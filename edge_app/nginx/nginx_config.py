"""NGINX's configuration, from the templates and from what this build of NGINX can do."""

import base64
import hashlib
import json
import os
import pwd
import re
import resource
import ssl
import stat
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import certifi
import jinja2

from edge_app.access_log.lines import NGINX_FORMAT
from edge_app.access_log.spool import logs_by_spool
from edge_app.file_kinds import FILE_KINDS, MANIFEST, PLAYLIST
from edge_app.nginx import blocks
from edge_app.nginx.build import NginxBuild
from edge_app.nginx.request_log import LineKind, nginx_format
from edge_app.nginx.template_cache import TemplateCache
from edge_app.node import CLIMBING, PRIVATE_SOCKET, Node
from edge_app.settings.addresses import Endpoint, Origin, sockets_of
from edge_app.settings.declared import Settings, Site
from edge_app.settings.routing import sites_of_host
from edge_app.settings.values import ANY_HOST
from edge_app.site_rules import LONGEST_PATH, SiteRules
from edge_app.supervisor.disk_space import reserved_bytes
from host_system import processes
from host_system.errors import ViewaheadError
from prediction.eviction import BACKSTOP

# Of a tile's one file: its initialization segment and an index of 250 segments.
LEADING_BYTES = 4000
SLICE_BYTES = 2**20
_PRIVATE_USES = (
    "app",
    "warm",
    "documents",
    "uncached",
    "segments",
    "transcoder",
    "access",
    "gateway",
)
_SMALL_SEGMENT = 8 * 2**10  # bytes; the index of keys must last for a cache full of these
_KEYS_PER_MEGABYTE = 8000
_LONGEST_WORD = 4000  # characters, that NGINX reads in its configuration
# Raise it when a release may have stored what the next must not serve.
_RULES_VERSION = 2

Addresses = Mapping[Endpoint, Sequence[str]]


def certificate_files(node: Node) -> dict[str, Path]:
    """The operator's files, by the names under which NGINX looks for them: their paths may hold any character."""
    named: dict[str, Path | None] = {}
    for site in node.sites():
        settings, suffix = site.settings, _suffix(site)
        named[f"tls-cert{suffix}.pem"], named[f"tls-key{suffix}.pem"] = settings.tls_cert, settings.tls_key
        named[f"origin-ca{suffix}.pem"] = settings.origin_ca or _public_authorities()
    return {name: file for name, file in named.items() if file}


@cache
def scripts() -> dict[str, bytes]:
    """The njs scripts, by name."""
    return {script.name: script.read_bytes() for script in (files("nginx") / "njs").iterdir()}


def _public_authorities() -> Path:
    return Path(ssl.get_default_verify_paths().cafile or certifi.where())


def worker_account(folder: Path) -> pwd.struct_passwd | None:
    """Whom root hands NGINX's workers to: nobody, if nobody can reach the cache."""
    if os.geteuid() != 0:
        return None
    reachable = all(each.stat().st_mode & stat.S_IXOTH for each in (folder, *folder.resolve().parents))
    return next((each for each in pwd.getpwall() if each.pw_name == "nobody" and reachable), pwd.getpwuid(0))


def usual_workers() -> int:
    return min(64, processes.cores())


def open_files() -> int:
    """The most for one worker."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    return 32768 if most == resource.RLIM_INFINITY else min(32768, most)


def tuning() -> str:
    return _fill("tuning", open_files=open_files())


def storing_rules(settings: Settings) -> str:
    """Ends every cache key, so that an entry is served only under the settings that let it be stored."""
    return _digest(
        settings.force_caching,
        sorted(settings.ignore_query or ()),
        round(settings.default_ttl),
        bool(settings.access_check),
        sorted(settings.pass_headers or ()),
        *(settings.rules.rewrites + settings.rules.caching if settings.rules else ()),
    )[:8]


def cache_key_parts(site: Node) -> tuple[str, str]:
    """How every key of the site starts and ends, as the macro `key` in cache.conf.j2 makes it."""
    return site.namespace, f"{site.origin_variant} {storing_rules(site.settings)}"


def segment_key(site: Node, keyed_target: str, closed_range: str) -> str:
    start, ending = cache_key_parts(site)
    return f"{start}{keyed_target} {closed_range}{ending}"


def _approval_rules(site: Node) -> str:
    """Starts the key of every approval, since NGINX keeps one for as long as the settings that stored it allowed."""
    settings = site.settings
    return _digest(site.namespace, str(settings.access_check), int(settings.access_ttl), settings.pass_headers)


def _digest(*rules: object) -> str:
    return hashlib.sha256(repr((_RULES_VERSION, rules)).encode()).hexdigest()[:16]


def render(node: Node, build: NginxBuild, addresses: Addresses, user: str | None) -> str:
    """A server without `addresses` counts as down."""
    settings, sites = node.settings, node.sites()
    cache_name = f"viewahead-{node.name}"
    common = {
        "build": build,
        "cache_name": cache_name,
        "climbing": CLIMBING,
        "via": f"1.1 {cache_name}",
        "leading_bytes": LEADING_BYTES,
        "manifest_names": MANIFEST.names,
        "playlist_names": PLAYLIST.names,
        "private_socket": PRIVATE_SOCKET,
        "slice_bytes": SLICE_BYTES,
    }
    servers, for_players = [], {}
    for site, table in zip(sites, settings.served_sites, strict=True):
        own = blocks.parse(_fill("site", **common, **_site_values(site, addresses, build)))
        own = list(blocks.with_marked_locations(own, site.location_mark))
        first_server = next(each for each in own if each.name == "server")
        own.remove(first_server)
        for_players[table] = first_server.body
        servers.append(blocks.written(own))
    servers += _players_servers(node, for_players, build)
    access_ttls = [site.settings.access_ttl for site in sites if site.settings.access_check]
    text = _fill(
        "nginx",
        **common,
        settings=settings,
        servers=servers,
        access_format=NGINX_FORMAT if logs_by_spool(node) else None,
        longest_access_ttl=max(access_ttls, default=None),
        any_site_forces_caching=any(site.settings.force_caching for site in sites),
        any_site_has_rules=any(_encoded_rules(site.settings) for site in sites),
        file_kinds=FILE_KINDS,
        reserve=reserved_bytes(node.cache),
        user=user,
        workers=settings.nginx_workers or usual_workers(),
        open_files=open_files(),
        backstop_bytes=BACKSTOP * settings.cache_size,
        keys_megabytes=min(4096, 2 + BACKSTOP * settings.cache_size // _SMALL_SEGMENT // _KEYS_PER_MEGABYTE),
        temp_paths=[
            use for use in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi") if f"http_{use}" not in build.left_out
        ],
        app_address=settings.app_listen.reachable,
    )
    return blocks.written(blocks.parse(text))


def _players_servers(node: Node, bodies: Mapping[Site, blocks.Block], build: NginxBuild) -> Iterator[str]:
    """One for each group of hosts that have the same sites, and so one for the hosts that no site names."""
    tables, has_tls = node.settings.served_sites, node.settings.has_tls
    sites = dict(zip(tables, node.sites(), strict=True))
    groups = defaultdict(list)
    for host in dict.fromkeys([*(host for table in tables for host in table.hosts), ANY_HOST]):
        groups[tuple(sites_of_host(host, tables))].append(host)
    for group, hosts in groups.items():
        # Other hosts get any certificate, so that a client that sends no name can be told what is wrong.
        owners = [sites[table] for table in ((*group, *tables) if ANY_HOST in hosts else group)]
        yield _fill(
            "server",
            build=build,
            settings=node.settings,
            hosts=[host for host in hosts if host != ANY_HOST],
            takes_other_hosts=ANY_HOST in hosts,
            certificate=next((_suffix(site) for site in owners if site.settings.tls_cert), None),
            sites=blocks.written(blocks.merged([bodies[table] for table in group])) if group else "",
            has_tls=has_tls,
            site_count=len(group),
            has_root_site=any(not table.path for table in group),
            access_spools=_access_spools(sites[group[0]] if group else node),
        )


def _site_values(site: Node, addresses: Addresses, build: NginxBuild) -> dict[str, Any]:
    settings = site.settings
    hides_hints = bool(settings.ignore_query or settings.force_caching or settings.access_check)
    logged_kinds = [
        kind for kind in LineKind if kind not in (LineKind.MIRRORED, LineKind.MANIFEST, LineKind.HANDED_OVER)
    ]
    log_formats = {
        kind.name.lower(): nginx_format(kind, hides_hints, can_slice=build.can_slice) for kind in logged_kinds
    }
    log_formats["hit"] = nginx_format(LineKind.SERVED, hides_hints, is_hit=True)
    # The transcoder's requests come from this machine, and stand for a viewer's.
    log_formats["transcoded"] = log_formats["served"].replace("$remote_addr", "$viewer")
    log_formats["sliced"] = log_formats["served"].replace("$upstream_response_length", "$relayed_bytes")
    rules, encoded_rules = settings.rules or SiteRules(), _encoded_rules(settings)
    if encoded_rules and not build.has_njs:
        raise ViewaheadError(
            f"site {site.site}: pathRewriteRules, cachingConfigurations and urlSignature need an NGINX with njs: "
            "apt install libnginx-mod-http-js"
        )
    # The observer sees no signatures, except that it finds a prefetch again by the URL that it sent.
    observed_uri = f"$unsigned_uri{_suffix(site)}" if rules.signature else "$request_uri"
    for name in log_formats.keys() - {"warmed"}:
        log_formats[name] = log_formats[name].replace("$request_uri", observed_uri)

    def addresses_of(server: Origin) -> Sequence[str]:
        return addresses.get(server.endpoint, ())

    return {
        "settings": settings,
        "suffix": _suffix(site),
        "site_name": site.site or ANY_HOST,
        "mark": site.location_mark,
        "origin": site.origin,
        "addresses_of": addresses_of,
        "namespace": site.namespace,
        "origin_variant": site.origin_variant,
        "storing_rules": storing_rules(settings),
        "approval_rules": _approval_rules(site),
        "has_segment_settings": bool(settings.ignore_query or settings.force_caching),
        "hides_hints": hides_hints,
        "keys": {purpose: site.key(purpose) for purpose in _PRIVATE_USES},
        "request_log": site.request_log.relative_to(settings.folder),
        "log_formats": log_formats,
        "access_spools": _access_spools(site),
        "rules": rules,
        "observed_uri": observed_uri,
        "encoded_rules": encoded_rules,
        "longest_path": LONGEST_PATH,
    }


def _encoded_rules(settings: Settings) -> list[str]:
    """What rules.js reads, in pieces. There are none if it has nothing to do."""
    if not (settings.rules and any(settings.rules.enforced)):
        return []
    # A private server does not know by which of these a viewer came.
    ports = sorted(settings.player_ports)
    roots = [f"{scheme}://{host}:{port}" for scheme in ("http", "https") for host in settings.hosts for port in ports]
    plain = settings.rules.as_json() | {"path": settings.path, "listening_roots": roots, "entry_points": ()}
    text = base64.b64encode(json.dumps(plain, separators=(",", ":")).encode()).decode()
    return [text[start : start + _LONGEST_WORD] for start in range(0, len(text), _LONGEST_WORD)]


def _access_spools(site: Node) -> list[Path]:
    return [spool.relative_to(site.settings.folder) for spool in site.access_spools]


def _suffix(site: Node) -> str:
    """Ends the names that NGINX has for a site's things, which may hold only letters, digits and underscores."""
    return f"_{hashlib.sha256(site.site.encode()).hexdigest()[:12]}" if site.site else ""


def _fill(template: str, **values: Any) -> str:
    return _templates().get_template(f"{template}.conf.j2").render(values)


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("nginx", "."),
        bytecode_cache=TemplateCache(),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals["sockets_of"] = sockets_of
    templates.filters["literal"] = re.escape
    templates.filters["seconds"] = lambda seconds: f"{round(seconds)}s"
    templates.filters["milliseconds"] = lambda seconds: f"{round(min(seconds, 86400) * 1000)}ms"
    return templates
