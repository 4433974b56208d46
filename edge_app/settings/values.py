"""The kinds of value that settings have. Each reader raises ValueError with what it expected."""

import ipaddress
import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar
from urllib.parse import SplitResult, quote, urlsplit

import idna

from edge_app.file_kinds import is_named_as_manifest
from edge_app.settings.addresses import Endpoint, Origin, Url

T = TypeVar("T")

ANY_HOST = "*"
MOST_BACKUPS = 4
STANDARD_OUTPUT = Path("-")

_SITE_HOST = re.compile(r"(\*\.)?[\w-]{1,63}(\.[\w-]{1,63})*", re.ASCII)
_LONGEST_SITE_HOST = 200  # characters; files are named after it
_SITE_PATH = re.compile(r"(/(?!\.|_viewahead)[\w.~:=,+-]+)+", re.ASCII)
_LONGEST_SITE_PATH = 200
_HOST = re.compile(r"[a-z0-9_]([a-z0-9_.-]*[a-z0-9_.])?|[0-9a-f:.]+", re.ASCII)
_REDIS_URL = re.compile(
    r"(?P<scheme>rediss?)://(?:(?P<credentials>.*?)@)??"
    r"(?P<server>(?:[\w.-]*|\[[0-9a-fA-F:.]+\])(?::\d*)?(?:/\d*)?(?:\?\w+=[^#]*)?)"
)
_BYTES = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}
_SECONDS = {"": 1, "ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_HEADER_NAME = re.compile(r"[A-Za-z][A-Za-z0-9-]{0,63}")
# These frame a message or choose which bytes come, so the cache must set them itself.
_RESERVED_HEADER = re.compile(
    r"connection|keep-alive|upgrade|te|transfer-encoding|content-length|expect|range|if-.*|accept-encoding|via"
    r"|x-forwarded-for|x-original-uri|x-viewahead-.*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Header:
    name: str
    value: str = field(repr=False)

    def __str__(self) -> str:
        return f"{self.name}: {self.value}"


def endpoint(text: str) -> Endpoint:
    host, _, port = text.lower().rpartition(":")
    host = host.strip("[]") if host not in ("", "localhost") else "127.0.0.1"
    if not (port.isascii() and port.isdecimal() and int(port) < 65536 and _HOST.fullmatch(host)):
        raise ValueError("HOST:PORT, such as 127.0.0.1:8080")
    with suppress(ValueError):
        host = str(ipaddress.ip_address(host))
    return Endpoint(host, int(port))


def endpoints(text: str) -> tuple[Endpoint, ...]:
    return several(endpoint)(text) or (endpoint(""),)


def ascii_name(name: str) -> str:
    """A host's name as browsers send it, by UTS 46. Python's own codec would make ß into ss: somebody else's name."""
    labels = idna.uts46_remap(name, std3_rules=False).split(".")
    encoded = ".".join(label if label.isascii() else f"xn--{label.encode('punycode').decode()}" for label in labels)
    return encoded.encode("idna").decode()  # which refuses a label that is empty or too long


def ascii_host(url: SplitResult) -> str:
    # `hostname` is in Python's lower case, which differs from that of UTS 46 in a closing sigma.
    written = url.netloc.rpartition("@")[2].partition(":")[0]
    return ascii_name((url.hostname or "") if written.isascii() else written)


def origin(text: str) -> Origin:
    try:
        parts = urlsplit(text)
        host, port = ascii_host(parts), parts.port
        if parts.scheme not in ("http", "https") or not _HOST.fullmatch(host) or port == 0 or not text.isprintable():
            raise ValueError
    except ValueError:
        raise ValueError("an http:// or https:// URL, such as http://127.0.0.1:9000/videos") from None
    if parts.username is not None or parts.query or parts.fragment:
        raise ValueError("a URL without a user name, a query or a fragment")
    if is_named_as_manifest(parts.path.rstrip("/")):
        raise ValueError("the URL of the server or folder that holds the videos, not of a manifest")
    prefix = quote(parts.path.rstrip("/"), safe="/%:@,+=()!*&")
    return Origin(parts.scheme, Endpoint(host, port or (443 if parts.scheme == "https" else 80)), prefix)


def backup_origins(text: str) -> tuple[Origin, ...]:
    if len(found := several(origin)(text)) > MOST_BACKUPS:
        raise ValueError(f"at most {MOST_BACKUPS} URLs")
    return found


def url(text: str) -> Url:
    server = origin(text)
    closing_slash = "/" if text.endswith("/") or not server.prefix else ""
    return Url(Origin(server.scheme, server.endpoint, ""), server.prefix + closing_slash)


def host_name(text: str) -> str:
    host, colon, port = text.partition(":")
    with suppress(UnicodeError):
        if re.fullmatch(r"\w[\w.-]{0,252}(:[0-9]{1,5})?", name := ascii_name(host) + colon + port, re.ASCII):
            return name
    raise ValueError("a host's name, such as videos.example")


def redis_url(text: str) -> str:
    """With the user and the password escaped, since a URL parser would take a piece of them for the host or port."""
    with suppress(ValueError):
        if re.fullmatch(r"[!-~]{1,4096}", text) and (parts := _REDIS_URL.fullmatch(text)):
            credentials = "" if parts["credentials"] is None else quote(parts["credentials"], safe=":%") + "@"
            escaped = f"{parts['scheme']}://{credentials}{parts['server']}"
            if urlsplit(escaped).port != 0:
                return escaped
    raise ValueError("a URL such as redis://:password@host:6379/0")


def site_host(text: str) -> str:
    """As NGINX compares it with a request's Host: in lower case and ASCII, without a closing dot."""
    if text == ANY_HOST:
        return text
    with suppress(ValueError):
        return f"[{ipaddress.IPv6Address(text.strip('[]').partition('%')[0])}]"
    if re.search(r"[/:]", text):
        raise ValueError("a name alone, such as videos.example, without a scheme, a port or a path")
    with suppress(UnicodeError):
        name = ascii_name(text).removesuffix(".")
        if _SITE_HOST.fullmatch(name) and len(name) <= _LONGEST_SITE_HOST:
            return name
    raise ValueError("a name such as videos.example, a pattern such as *.videos.example, or * for any other")


def site_path(text: str) -> str:
    """Without its closing slash. It has nothing that needs an escape, so that players all spell it alike."""
    if text in ("", "/"):
        return ""
    if not _SITE_PATH.fullmatch(path := text.removesuffix("/")) or len(path) > _LONGEST_SITE_PATH:
        raise ValueError(
            f"up to {_LONGEST_SITE_PATH} characters of folders such as /concerts/, named with ASCII letters, digits "
            "and - . _ ~ : = , + and not starting with a dot or _viewahead"
        )
    return path


def site_name(text: str) -> str:
    """Reads a site's first host and its path, as in videos.example/concerts/, and gives its name."""
    host, slash, path = text.partition("/")
    return name_of_site(site_host(host) if host else ANY_HOST, site_path(slash + path))


def name_of_site(host: str, path: str) -> str:
    """Empty for the site of any host and path, which so has the cache entries and files of a lone origin."""
    return ("" if host == ANY_HOST else host) + (f"{path}/" if path else "")


def header_name(text: str) -> str:
    if not _HEADER_NAME.fullmatch(text):
        raise ValueError("names of letters, digits and hyphens, such as X-Playback-Token")
    if text.lower() == "host":
        raise ValueError("another header than Host, which --origin-host sets")
    if _RESERVED_HEADER.fullmatch(text):
        raise ValueError(f"another header than {text}, which the edge sets itself")
    return text.title()


def headers(text: str) -> tuple[Header, ...]:
    """One on each line, since a value may hold commas."""
    found: dict[str, Header] = {}
    for line in filter(str.strip, text.split("\n")):
        name, _, value = (part.strip() for part in line.partition(":"))
        if not _HEADER_NAME.fullmatch(name) or not re.fullmatch(r"[ -~]{1,2000}", value):
            raise ValueError('"Name: value", with a value of 1 to 2,000 printable ASCII characters')
        if header_name(name) in found:
            raise ValueError(f"given once for each name, and {name} comes twice")
        found[header_name(name)] = Header(name, value)
    return tuple(found.values())


def number(lowest: float, highest: float) -> Callable[[str], float]:
    def read(text: str) -> float:
        if not lowest <= (value := _float(text)) <= highest:
            raise ValueError(f"a number from {lowest:g} to {highest:g}")
        return value

    return read


def whole(lowest: int, highest: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (lowest <= (value := _float(text)) <= highest and value.is_integer()):
            raise ValueError(f"a whole number from {lowest} to {highest:,}")
        return int(value)

    return read


def size(text: str) -> int:
    match = re.fullmatch(r"([\d.]+) *([kmgt]?)(?:i?b)?", text.lower())
    if not match or not 2**20 <= (value := _float(match[1]) * _BYTES[match[2]]) < 2**60:
        raise ValueError("a size of 1m or more, such as 500m or 10g")
    return int(value)


def duration(shortest: float) -> Callable[[str], float]:
    def read(text: str) -> float:
        match = re.fullmatch(r"([\d.]+(?:e-\d+)?) *(ms|s|min|m|h|d|)", text.lower())
        if not match or not shortest <= (value := _float(match[1]) * _SECONDS[match[2]]) <= 3650 * 86400:
            raise ValueError(f"a time of {shortest:g}s or more, such as 100ms, 30s, 10m, 2h or 7d")
        return value

    return read


def switch(text: str) -> bool:
    if text.lower() not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError("true or false")
    return text.lower() in ("true", "yes", "on", "1")


def one_of(names: Iterable[str]) -> Callable[[str], str]:
    def read(text: str) -> str:
        if text.lower() not in names:
            raise ValueError(f"one of {', '.join(names)}")
        return text.lower()

    return read


def matching(pattern: str, expected: str) -> Callable[[str], str]:
    def read(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(expected)
        return text

    return read


def path_pattern(text: str) -> str:
    """NGINX would take a named group for a variable, perhaps one of its own."""
    with suppress(re.error, OverflowError, RecursionError):
        if re.fullmatch(r"[ -~]{1,1000}", text) and not re.compile(text).groupindex:
            return text
    raise ValueError("a regular expression in ASCII and without named groups, such as ^/licence$")


def several(read: Callable[[str], T]) -> Callable[[str], tuple[T, ...]]:
    return lambda text: tuple(dict.fromkeys(read(part.strip()) for part in text.split(",") if part.strip()))


def network(text: str) -> str:
    try:
        return str(ipaddress.ip_network(re.sub(r"^\[(.*)\]", r"\1", text).partition("%")[0], strict=False))
    except ValueError:
        raise ValueError("addresses or networks, such as 10.0.0.0/8") from None


def path(text: str) -> Path:
    if re.search(r"[\x00-\x1f]", text):
        raise ValueError("a path without control characters")
    try:
        return Path(text).expanduser().absolute()
    except RuntimeError:
        raise ValueError("a path whose home folder exists") from None


def output(text: str) -> Path:
    return STANDARD_OUTPUT if text in ("-", "/dev/stdout") else path(text)


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
