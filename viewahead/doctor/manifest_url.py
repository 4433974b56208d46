"""Which site a manifest's URL belongs to, and its path there. The URL may be the edge's or the origin's."""

import re
from dataclasses import replace
from urllib.parse import SplitResult, quote, urlsplit

from edge_app.settings import values
from edge_app.settings.addresses import Origin
from edge_app.settings.declared import Settings, Site
from edge_app.settings.routing import site_of, sites_of_host
from host_system.errors import ViewaheadError
from tiled_dash.credentials import masked

_SCHEMES = ("http", "https")
_HOST = re.compile(r"^(\w+://)([^/:?#@\[]+)")


def with_origin_of(url: str, settings: Settings) -> Settings:
    """Without any origin in the settings, the question is what an edge in front of the URL's server would do."""
    parts = _split(url)
    if settings.origin or settings.sites or not parts.netloc:
        return settings
    try:
        return replace(settings, origin=values.origin(f"{parts.scheme}://{parts.netloc}"))
    except ValueError as error:
        raise ViewaheadError(f"the server in --manifest must be {error}") from None


def locate(url: str, settings: Settings) -> tuple[Settings, str]:
    """The site's settings, and the manifest's path and query at the edge."""
    own_settings = settings.of_site(_site_of(_split(url), settings))
    if (origin := own_settings.origin) is None:
        raise ViewaheadError("--manifest needs a whole URL, or --origin")
    parts = _split(url)
    if _server_holding(parts, origin) is None and any(_names(parts, each) for each in origin.with_backups):
        raise ViewaheadError(f"{masked(url)} is not under {origin}/, and the edge serves nothing else of that server")
    return own_settings, target_of(url, origin)


def target_of(url: str, origin: Origin | None) -> str:
    parts = _split(url)
    server = _server_holding(parts, origin) if origin else None
    path = origin.edge_prefix + parts.path.removeprefix(server.prefix) if origin and server else parts.path
    return "/" + path.removeprefix("/") + (f"?{parts.query}" if parts.query else "")


def _split(url: str) -> SplitResult:
    """Escaped as a browser would send it."""
    try:
        in_ascii = _HOST.sub(lambda match: match[1] + values.ascii_name(match[2]), url.strip())
        escaped = quote(in_ascii, safe="%/:?#[]@!$&'()*+,;=|", errors="surrogateescape")
        parts = urlsplit(escaped if re.match(r"\w+://", escaped) else "/" + escaped.lstrip("/"))
        if not parts.scheme or (parts.scheme in _SCHEMES and parts.hostname and parts.port != 0):
            return parts
    except ValueError:
        pass
    raise ViewaheadError(f"--manifest must be an http or https URL, or a path at the edge, not {masked(url)[:80]!r}")


def _names(url: SplitResult, server: Origin) -> bool:
    return url.scheme == server.scheme and url.netloc.lower() in server.authorities


def _server_holding(url: SplitResult, origin: Origin) -> Origin | None:
    holding = (each for each in origin.with_backups if _names(url, each) and url.path.startswith(f"{each.prefix}/"))
    return next(holding, None)


def _site_of(url: SplitResult, settings: Settings) -> Site:
    sites = settings.served_sites
    if len(sites) == 1 and url.path.startswith(f"{sites[0].path}/") and (not url.netloc or not settings.sites):
        return sites[0]
    for site in sites:
        if (origin := settings.of_site(site).origin) and _server_holding(url, origin):
            return site
    name = url.netloc.lower().removesuffix(f":{url.port}").removesuffix(".")
    if chosen := site_of(name, url.path or "/", sites):
        return chosen
    if others := sites_of_host(name, sites):
        raise ViewaheadError(f"{masked(url.path)} is under no site's path, such as {others[0].path}/")
    if url.netloc:
        raise ViewaheadError(f"{url.hostname} is neither a site's host nor its origin, so the edge refuses it")
    raise ViewaheadError("with several sites, --manifest needs a whole URL that names one of them")
