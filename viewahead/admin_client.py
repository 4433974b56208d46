"""Commands that ask a running edge."""

import argparse
import os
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
        default="http://127.0.0.1:8081",
        help="The edge's admin listener. Default: %(default)s. Its token is read from VIEWAHEAD_ADMIN_TOKEN.",
    )
    parser.add_argument(
        "--site",
        metavar="NAME",
        help="Only this site, where the edge has several: its first host, and its path if it has one.",
    )


def call(admin: str, path: str, content: Any = None) -> requests.Response:
    url = (admin if "://" in admin else f"http://{admin}").rstrip("/") + path
    # Read as `serve` reads it: a header that cannot be sent would be quoted in the error.
    token = read_settings({}, {_TOKEN: os.environ.get(_TOKEN, "")}).admin_token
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
        raise ViewaheadError(f"{admin} wants its admin token: set VIEWAHEAD_ADMIN_TOKEN")
    if not reply.headers.get("Content-Type", "").startswith(("application/json", "text/csv")):
        raise ViewaheadError(f"{admin} is not an edge's admin listener")
    if not reply.ok:
        raise ViewaheadError(f"the edge answered {reply.status_code}: {reply.text.strip()[:200]}")
    return reply


def site_name(text: str) -> str:
    """As the admin side has it: empty for the site of any other host."""
    try:
        return values.site_name(text)
    except ValueError as error:
        raise ViewaheadError(f"--site must be {error}") from None
