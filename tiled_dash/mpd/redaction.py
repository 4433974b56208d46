"""A copy of a manifest with its structure and timing, but none of its URLs or text.

The copy is written from a list of what the reader uses, so what a packager adds is left out unseen.
"""

import hashlib
import re
import secrets
from collections.abc import Iterator

from tiled_dash.mpd import limits, omaf, reader, xml
from tiled_dash.mpd.addressing import IDENTIFIER
from tiled_dash.mpd.xml import Element

_KEY = secrets.token_bytes(16)  # without a key, a short token could be found by trying them all
_PSEUDONYM_LENGTH = 16

_DESCRIPTORS = ("EssentialProperty", "SupplementalProperty")
_COMMON = ("BaseURL", "SegmentTemplate", "SegmentList", "SegmentBase", *_DESCRIPTORS)
_ADDRESSING = ("Initialization", "SegmentTimeline", "SegmentURL")
_CHILDREN = {
    "MPD": ("Period", "BaseURL", *_DESCRIPTORS),
    "Period": ("AdaptationSet", *_COMMON),
    "AdaptationSet": ("Representation", *_COMMON),
    "Representation": _COMMON,
    "SegmentTemplate": _ADDRESSING,
    "SegmentList": _ADDRESSING,
    "SegmentBase": _ADDRESSING,
    "SegmentTimeline": ("S",),
}
_URLS = {"media", "initialization", "sourceURL"}
_NAMES = {"type", "contentType", "mimeType", "codecs"}
_NUMBERS = {
    *("availabilityStartTime", "availabilityEndTime", "availabilityTimeOffset", "timeShiftBufferDepth"),
    "minimumUpdatePeriod",
    *("mediaPresentationDuration", "start", "duration", "timescale", "presentationTimeOffset"),
    *("startNumber", "endNumber", "t", "d", "r", "n", "range", "mediaRange", "indexRange"),
    *("bandwidth", "width", "height", "frameRate", "qualityRanking"),
}
_OMAF_NUMBERS = {
    *("projection_type", "quality_ranking", "quality_ranking_local_flag"),
    *("centre_azimuth", "centre_elevation", "azimuth_range"),
}

_NUMBER = re.compile(r"[-+.,:/\s\deEPYMDTHSZ]{0,200}|(?i:\s*[-+]?inf(inity)?\s*)|true")
_MEASURES = re.compile(r"[-+.\s\de]*")
_MEASURE_NAME = re.compile(r"[a-z]{1,16}")
_NAME = re.compile(r"(?:[A-Za-z0-9]{1,12}(?:[-+.,/_ ]+|$)){0,24}")
_ID = re.compile(r"[\w.-]{0,16}", re.ASCII)
_SCHEME = re.compile(r"https?://", re.IGNORECASE)
_URL_PIECE = re.compile(rf"(?P<kept>{IDENTIFIER.pattern}|[/?])|[^/?$]+|\$")


def without_credentials(manifest: bytes, key: bytes = _KEY) -> bytes:
    """Reads as the same video at other URLs. Raises ManifestError for what is no manifest, or past a limit.

    An `id` that is not a short name is replaced too. By default, pseudonyms stay the same within one process.
    """
    return "".join(_Redactor(key).element(limits.parse_within_limits(manifest), "MPD")).encode()


class _Redactor:
    def __init__(self, key: bytes) -> None:
        self._key = hashlib.sha256(key).digest()
        self._urls: dict[str, str] = {}
        self._budget = limits.WeightBudget()

    def element(self, element: Element, name: str) -> Iterator[str]:
        if name != "BaseURL" and name not in _CHILDREN:
            yield f"<{name}{self._attributes(element, name)}/>"
            return
        yield f"<{name}{self._attributes(element, name)}>"
        if name == "BaseURL":
            yield self._url(element.text or "")
        else:
            for child in element.iterchildren(*(f"{{*}}{each}" for each in _CHILDREN[name])):
                kind = child.tag.rpartition("}")[2]
                yield from self._descriptor(child, kind) if kind in _DESCRIPTORS else self.element(child, kind)
        if name == "AdaptationSet" and reader.has_main_role(element):
            yield '<Role value="main"/>'
        if name == "MPD":
            for side_file in element.iter(*(f"{{*}}{each}" for each in reader.SIDE_FILES)):
                yield f'<{xml.name_of(side_file)} path="{self._url(side_file.get("path", ""))}"/>'
        yield f"</{name}>"

    def _attributes(self, element: Element, kind: str) -> str:
        written = ""
        for name, value in _items(element):
            if name in _NUMBERS:
                written += f' {name}="{_number(value)}"'
            elif name in _URLS:
                written += f' {name}="{self._url(value)}"'
            elif name in _NAMES:
                written += f' {name}="{self._name(value)}"'
            elif name == "id":
                written += f' id="{self._id(value)}"'
            elif name == "dependencyId":
                written += f' dependencyId="{" ".join(map(self._id, value.split()))}"'
            elif name == reader.XLINK_HREF and kind == "Period":
                written += ' xmlns:xlink="http://www.w3.org/1999/xlink" xlink:href="remote"'
        return written

    def _descriptor(self, descriptor: Element, kind: str) -> Iterator[str]:
        stated = descriptor.get("schemeIdUri", "")
        scheme, inner = stated.strip().lower(), list[str]()
        namespace, _, name = stated.rpartition(":")
        if namespace == xml.NAMESPACE:
            scheme = f"{namespace}:{self._name(name)}"
            inner = [f"<Entry{_measures(entry)}/>" for entry in xml.children(descriptor, "*")]
        elif scheme in omaf.SCHEMES:
            inner = [f"<Entry{_omaf_numbers(entry)}/>" for entry in descriptor.iterdescendants("{*}*")]
        elif scheme == reader.URL_QUERY_SCHEME:
            queries = (info.get("queryString") for info in xml.children(descriptor, "UrlQueryInfo"))
            inner = [f'<UrlQueryInfo queryString="{self._pseudonym(query)}"/>' for query in queries if query]
        elif scheme not in (reader.SRD_SCHEME, reader.MOVING_SRD_SCHEME, reader.TRICK_MODE_SCHEME):
            return
        value = "" if (text := descriptor.get("value")) is None else f' value="{_number(text)}"'
        yield f'<{kind} schemeIdUri="{scheme}"{value}{_omaf_numbers(descriptor)}>{"".join(inner)}</{kind}>'

    def _url(self, url: str) -> str:
        """Piece by piece, so that references which resolved to one URL still do."""
        if url not in self._urls:
            rest = url.strip().partition("#")[0]
            self._budget.spend_on_text(max(len(rest), _PSEUDONYM_LENGTH * sum(map(rest.count, "/?$"))))
            scheme = match[0] if (match := _SCHEME.match(rest)) else ""
            self._urls[url] = scheme + _URL_PIECE.sub(self._url_piece, rest[len(scheme) :])
        return self._urls[url]

    def _url_piece(self, piece: re.Match[str]) -> str:
        return piece[0] if piece["kept"] or piece[0] in (".", "..") else self._pseudonym(piece[0])

    def _id(self, text: str) -> str:
        return text if _ID.fullmatch(text) else self._pseudonym(text)

    def _name(self, text: str) -> str:
        """Codecs and media types are kept, without their parameters."""
        text = text.partition(";")[0].strip()
        return text if _NAME.fullmatch(text) else self._pseudonym(text)

    def _pseudonym(self, text: str) -> str:
        # Letters at both ends keep it apart from a $Number$ beside it.
        return f"x{hashlib.blake2s(text.encode(), key=self._key, digest_size=_PSEUDONYM_LENGTH // 2 - 1).hexdigest()}x"


def _items(element: Element) -> list[tuple[str, str]]:
    return [(str(name), str(value)) for name, value in element.items()]


def _number(text: str) -> str:
    """Also a duration, a date or a list. A malformed one stays malformed."""
    return text if _NUMBER.fullmatch(text) else "x"


def _omaf_numbers(element: Element) -> str:
    plain = {name.rpartition("}")[2]: value for name, value in reversed(_items(element))}
    return "".join(f' {name}="{_number(value)}"' for name, value in plain.items() if name in _OMAF_NUMBERS)


def _measures(entry: Element) -> str:
    return "".join(
        f' {name}="{value}"'
        for name, value in _items(entry)
        if _MEASURE_NAME.fullmatch(name) and name != "xmlns" and _MEASURES.fullmatch(value)
    )
