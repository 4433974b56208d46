"""What HTTP clients have in common."""

from collections.abc import Iterable
from http.client import HTTPException
from typing import Any

import requests
import urllib3

from host_system.errors import ViewaheadError

CHUNK_BYTES = 2**16
FAILURES = (OSError, HTTPException, urllib3.exceptions.HTTPError, ValueError)
"""What a request may raise."""


class TooLargeError(ViewaheadError):
    pass


def request_without_proxy(method: str, url: str, **options: Any) -> requests.Response:
    """Past any proxy that the environment names, which could not reach a private listener."""
    with requests.Session() as session:
        session.trust_env = False
        return session.request(method, url, **options)


def body_of(reply: requests.Response, limit: int) -> bytes:
    """Of a streamed reply, decoded."""
    return joined(reply.iter_content(CHUNK_BYTES), limit)


def joined(chunks: Iterable[bytes], limit: int) -> bytes:
    body = bytearray()
    for chunk in chunks:
        body += chunk
        if len(body) > limit:
            raise TooLargeError(f"it is larger than the limit of {limit // 2**20} MiB")
    return bytes(body)
