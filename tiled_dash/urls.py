"""URLs spelt as a browser sends them, since the cache tells entries apart by their spelling."""

import re
from collections.abc import Container
from urllib.parse import quote, urljoin

_LEFT_ALONE = "%/:?@!$&'()*+,;=[]|~"
_PLAIN_NAME = re.compile(r"[\w$][\w$,%-]*(\.[\w$,%-]+)*", re.ASCII)


def resolve(base: str, reference: str) -> str:
    """Raises ValueError for a malformed URL."""
    if _PLAIN_NAME.fullmatch(reference) and "?" not in base and base.count("/") > 2:
        return base[: base.rfind("/") + 1] + reference  # twenty times as fast, and lists are long
    return quote(urljoin(base, reference.strip()).partition("#")[0], safe=_LEFT_ALONE)


def with_query(url: str, query: str) -> str:
    """The URL with this query in place of its own."""
    path = url.partition("?")[0]
    return f"{path}?{query}" if query else path


def without_arguments(query: str, names: Container[str]) -> str:
    return "&".join(pair for pair in query.split("&") if pair.partition("=")[0] not in names)
