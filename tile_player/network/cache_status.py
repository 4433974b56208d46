"""What a reply's headers say of the cache that is nearest to the viewer."""

import re
from collections.abc import Mapping
from functools import lru_cache

# In the order in which they are believed. Each cache on the way adds its own entry at the end.
_HEADERS = (
    b"cache-status",  # RFC 9211
    b"x-cache-status",  # NGINX
    b"cf-cache-status",  # Cloudflare
    b"x-cache",  # NGINX, Varnish, Traffic Server, Squid, CloudFront, Fastly
)
# A reply for which the cache had to ask further on is a miss, even if it then sent its own copy.
_MISSES = {b"fwd", b"miss", b"expired", b"revalidated", b"refresh", b"refreshhit", b"bypass", b"pass", b"skipped"}
_MISSES |= {b"dynamic"}
_HITS = {b"hit", b"stale", b"updating"}
_QUOTED = re.compile(rb'"(?:[^"\\]|\\.)*"')


def is_hit(headers: Mapping[bytes, bytes]) -> bool | None:
    """None if no header that we know says either. The names are in lower case."""
    for name in _HEADERS:
        if name in headers and (verdict := _verdict(name, headers[name])) is not None:
            return verdict
    return None


@lru_cache(maxsize=256)
def _verdict(name: bytes, value: bytes) -> bool | None:
    nearest = _QUOTED.sub(b"", value).rpartition(b",")[2].lower()
    if name == b"cache-status":
        parameters = (each.strip() for each in nearest.split(b";")[1:])
        words = {each.partition(b"=")[0] for each in parameters if not each.endswith(b"=?0")}
    else:
        words = set(re.findall(rb"[a-z]+", nearest.partition(b" from ")[0]))
    if words & _MISSES:
        return False
    return True if words & _HITS else None
