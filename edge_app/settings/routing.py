"""Which sites answer to a host's name."""

import re
from collections.abc import Sequence

from edge_app.settings.declared import Site
from edge_app.settings.values import ANY_HOST


def sites_of_host(host: str, sites: Sequence[Site]) -> list[Site]:
    """For each path, the site that names the host most closely. The closest come first. `host` may be a pattern."""
    patterns = (f"*{host[dot.start() :]}" for dot in re.finditer(r"\.", host))
    by_path: dict[str, Site] = {}
    for name in (host, *patterns, ANY_HOST):
        for site in sites:
            if name in site.hosts:
                by_path.setdefault(site.path, site)
    return list(by_path.values())


def site_of(host: str, path: str, sites: Sequence[Site]) -> Site | None:
    """The one that NGINX chooses for a request."""
    matching = (site for site in sites_of_host(host, sites) if path.startswith(f"{site.path}/"))
    return max(matching, key=lambda site: len(site.path), default=None)
