"""Commands that ask a running edge."""

import argparse
import os
from pathlib import Path
from typing import Any

import requests

from edge_app.settings import values
from edge_app.settings.sources import read_settings
from host_system.downloads import request_without_proxy
from host_system.errors import ViewaheadError
from viewahead.output import root_cause

_TOKEN = "VIEWAHEAD_ADMIN_TOKEN"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--admin",
        metavar="URL",
        help="The edge's admin listener. If unset: where serve has it, which is http://127.0.0.1:8081 by default. "
        f"Its token is read from {_TOKEN}.",
    )
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="Serve's TOML file, if it names the admin listener or its token."
    )
    parser.add_argument(
        "--site",
        metavar="NAME",
        help="Only this site, where the edge has several: its first host, and its path if it has one.",
    )


def call(arguments: argparse.Namespace, path: str, content: Any = None) -> requests.Response:
    """A reply that says what each node did is given even if some failed."""
    # Read as `serve` reads them: a token that cannot be sent would be quoted in the error.
    variables = {name: os.environ.get(name, "") for name in (_TOKEN, "VIEWAHEAD_ADMIN_LISTEN", "VIEWAHEAD_CONFIG")}
    settings = read_settings({"config": arguments.config}, variables)
    admin, token = arguments.admin or f"http://{settings.admin_listen.reachable}", settings.admin_token
    url = (admin if "://" in admin else f"http://{admin}").rstrip("/") + path
    has_password = "@" in admin
    admin = admin.rpartition("@")[2]
    try:
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        reply = request_without_proxy(
            "GET" if content is None else "POST", url, json=content, headers=headers, timeout=(5, 3600)
        )
    except (requests.RequestException, ValueError) as error:
        cause = f"give the token in {_TOKEN}" if has_password and isinstance(error, ValueError) else root_cause(error)
        raise ViewaheadError(f"cannot reach the edge at {admin}: {cause}") from None
    if reply.status_code == 401:
        raise ViewaheadError(f"{admin} wants its admin token: set VIEWAHEAD_ADMIN_TOKEN, or give --config")
    if not reply.headers.get("Content-Type", "").startswith(("application/json", "text/csv")):
        raise ViewaheadError(f"{admin} is not an edge's admin listener")
    if not reply.ok and "nodes" not in reply.json():
        raise ViewaheadError(f"the edge answered {reply.status_code}: {str(reply.json().get('error'))[:300]}")
    return reply


def site_name(text: str) -> str:
    """As the admin side has it: empty for the site of any other host."""
    try:
        return values.site_name(text)
    except ValueError as error:
        raise ViewaheadError(f"--site must be {error}") from None
