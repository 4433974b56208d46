"""An edge with [[site]] tables, and players who ask for it by name."""

import json

from tests.support.stack import Site


def write_config(file, *sites, **top):
    """JSON's strings, numbers and lists are TOML's too."""

    def lines(table):
        return "".join(f"{key} = {json.dumps(value, default=str)}\n" for key, value in table.items())

    file.write_text(lines(top) + "".join(f"[[site]]\n{lines(site)}" for site in sites))
    return f"--config={file}"


def under_host(host, origin, edge, like=None):
    """A folder of its own, or that of `like`, asked for under this Host."""
    site = Site(origin, edge)
    site.http.headers["Host"] = host
    if like:
        site.folder, site.at_origin = like.folder, like.at_origin
    return site
