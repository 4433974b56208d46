"""Whether one viewer's copy of a document may serve another, whatever its format.

Nothing here looks for tokens. Either the origin says that a reply may be shared, or it has been seen to give different
viewers the same bytes.
"""

import hashlib
import math
import re
from collections.abc import Mapping
from http import HTTPStatus
from typing import NamedTuple

from edge_app.nginx.private_listener import Document

Viewer = Mapping[str, str]
"""All that the origin is told of one, by the name of the header."""

_SHOWN_SECONDS = 60.0  # how long it may go unnoticed that numbers have begun to differ by viewer
_MOST_DIFFERENCES = 3  # in a row; an update explains one, and two by bad luck
_ANY_REQUEST = ""  # in place of a header: an origin may make up a token for each request, whoever sent it
_FORBIDDEN = re.compile(r"private|no-store|no-cache", re.IGNORECASE)
_PUBLIC = re.compile(r"(?:^|[ ,])public(?:$|[ ,])", re.IGNORECASE)
_LIFETIME = re.compile(r"(?:s-maxage|max-age)=(\d{1,9})", re.IGNORECASE)
_HARMLESS_VARY = {"", "origin", "accept", "accept-encoding"}
# Only bodies are compared, so no other header is passed from one viewer to the next.
_IMPERSONAL_HEADERS = {"content-type", "cache-control", "etag", "last-modified", "age", "vary"}
_TIME_OF_WRITING = re.compile(rb'(?:publishTime|value)="[0-9]{4}-[0-9-]{5}T[0-9:.Z+-]+"')


class Copy(NamedTuple):
    document: Document
    owner: Viewer
    """For whom it was fetched."""
    wording: frozenset[bytes] | None
    """None if the origin says that it may be shared."""

    @classmethod
    def of(cls, document: Document, owner: Viewer) -> "Copy":
        if _is_declared_shared(document):
            return cls(document, owner, None)
        headers = [each for each in document.headers if each[0].lower() in _IMPERSONAL_HEADERS]
        return cls(document._replace(headers=headers), owner, _wording_of(document))


class Likeness:
    """What the origin's replies for one URL have shown.

    Two with the same bytes show that no header in which their viewers differ has a bearing on them. That holds for
    updates too, while these bring new numbers but no new wording.
    """

    def __init__(self) -> None:
        self._last: tuple[bytes, Viewer] = b"", {}
        self._wording: frozenset[bytes] = frozenset()
        self._shown: dict[str, float] = {}
        """When each header was last shown to have no bearing."""
        self._differences = 0

    @property
    def is_likely(self) -> bool:
        """Whether a reply to another viewer is worth waiting for."""
        return self._differences < _MOST_DIFFERENCES

    def note(self, document: Document, viewer: Viewer, now: float) -> None:
        if document.status >= HTTPStatus.INTERNAL_SERVER_ERROR:
            self.note_failure()
        elif not may_be_shared(document):
            self._differences += 1
        elif _is_declared_shared(document):
            self._differences = 0
        else:
            self._compare(document, viewer, now)

    def note_failure(self) -> None:
        """Each failure may take as long as a timeout, so nobody is to wait for the next."""
        self._differences = _MOST_DIFFERENCES

    def _compare(self, document: Document, viewer: Viewer, now: float) -> None:
        digest = hashlib.sha256(_TIME_OF_WRITING.sub(b"", document.body)).digest()
        (last_digest, last_viewer), self._last = self._last, (digest, viewer)
        if digest != last_digest:
            self._differences += 1
            return
        wording = _wording_of(document)
        if not wording <= self._wording:
            self._shown = {}
        self._wording, self._differences = wording, 0
        self._shown |= dict.fromkeys(_what_differs(viewer, last_viewer), now)

    def lets_share(self, copy: Copy, viewer: Viewer, now: float) -> bool:
        if copy.wording is None:
            return True
        shown = (self._shown.get(header, -math.inf) for header in _what_differs(viewer, copy.owner))
        return now - min(shown) < _SHOWN_SECONDS and copy.wording <= self._wording

    def note_shared(self) -> None:
        """So the last difference was only an update."""
        self._differences = 0


def may_be_shared(document: Document) -> bool:
    """Whether the origin says nothing against it."""
    varies = {name.strip().lower() for name in _all(document, "Vary").split(",")}
    if document.status != 200 or not varies <= _HARMLESS_VARY or stated_lifetime(document) <= 0:
        return False
    is_kept_from_caches = any(map(document.header, ("Set-Cookie", "Expires")))
    return not is_kept_from_caches and not _FORBIDDEN.search(_all(document, "Cache-Control"))


def stated_lifetime(document: Document) -> float:
    """The seconds that are left of it. Without one, there is no end."""
    stated = [int(seconds) for seconds in _LIFETIME.findall(_all(document, "Cache-Control"))]
    age = int(text) if (text := document.header("Age")).isdecimal() else 0
    return min(stated, default=math.inf) - age


def _is_declared_shared(document: Document) -> bool:
    return stated_lifetime(document) < math.inf or bool(_PUBLIC.search(_all(document, "Cache-Control")))


def _what_differs(viewer: Viewer, other: Viewer) -> list[str]:
    return [_ANY_REQUEST, *(header for header in {*viewer, *other} if viewer.get(header) != other.get(header))]


def _wording_of(document: Document) -> frozenset[bytes]:
    """Its lines and tags, with every number the same."""
    return frozenset(re.sub(rb"[0-9]+", b"0", document.body).replace(b"<", b"\n<").splitlines())


def _all(document: Document, name: str) -> str:
    return ",".join(value for own, value in document.headers if own.lower() == name.lower())
