"""What the users of `requests` have in common."""

from typing import Any

import requests

from host_system.errors import ViewaheadError


class TooLargeError(ViewaheadError):
    pass


def request_without_proxy(method: str, url: str, **options: Any) -> requests.Response:
    """Past any proxy that the environment names, which could not reach a private listener."""
    with requests.Session() as session:
        session.trust_env = False
        return session.request(method, url, **options)


def body_of(reply: requests.Response, limit: int) -> bytes:
    """Of a streamed reply, decoded."""
    body = bytearray()
    for chunk in reply.iter_content(2**16):
        body += chunk
        if len(body) > limit:
            raise TooLargeError(f"it is larger than the limit of {limit // 2**20} MiB")
    return bytes(body)
