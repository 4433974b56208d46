"""The access log's format."""

import re
from functools import lru_cache

from tiled_dash.credentials import masked

# The combined format, but without the user's name, which may itself be a token. NGINX escapes quotes in values.
# The line break in front ends whatever a full disk or a power cut has left of the line before.
NGINX_FORMAT = (
    r'\n$remote_addr - - [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent"'
    " $sent_http_x_cache $request_time $host $upstream_response_time"
)
_SPOOLED = re.compile(
    r'^(\S+ - - \[[^\]"\n]+\]) "([^"\n]*)"( \d{3} \d+ )"([^"\n]*)"( "[^"\n]*") (\S+) ([\d.]+) (\S*) ([-\d.,: ]+)$',
    re.MULTILINE,
)
_REQUEST = re.compile(r"([A-Z]{1,16} )?(.*)")
_PROTOCOLS = (" HTTP/1.0", " HTTP/1.1", " HTTP/2.0")
_FROM_THE_CACHE = ("HIT", "UPDATING")
_OWN_PATHS = "/_viewahead/"


def finished(spooled: str) -> str:
    """The log's lines for the spool's. One that a full disk or a power cut has damaged is left out."""
    return "".join([_line(*fields) for fields in _SPOOLED.findall(spooled)])


def _line(
    start: str, request: str, outcome: str, referer: str, agent: str, cache: str, took: str, host: str, waits: str
) -> str:
    # The lookup in the cache comes first among the upstreams, and the fetch last.
    waited = "-" if cache in _FROM_THE_CACHE else waits.rpartition(" ")[2]
    if _OWN_PATHS in request or (cache == "MISS" and waited == "-"):
        cache = "-"
    request, referer = _masked_request(request), _masked(referer)
    return f'{start} "{request}"{outcome}"{referer}"{agent} {cache} {took} {waited} {host or "-"}\n'


def _masked_request(request: str) -> str:
    parts = _REQUEST.fullmatch(request)
    assert parts
    method, rest = parts.groups("")
    target, protocol = (rest[:-9], rest[-9:]) if rest.endswith(_PROTOCOLS) else (rest, "")
    path, mark, query = target.partition("?")
    return f"{method}{_masked(path)}{_masked(mark + query)}{protocol}"


# Viewers share paths, and each keeps to one query.
_masked = lru_cache(2048)(masked)
