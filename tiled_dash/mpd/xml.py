"""A manifest's XML, and its attributes converted so that an error names the element."""

import math
import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from fractions import Fraction
from typing import TypeAlias, TypeVar

from lxml import etree

from tiled_dash.presentation.errors import ManifestError
from tiled_dash.presentation.segments import ByteRange

Element: TypeAlias = etree._Element
T = TypeVar("T")

NAMESPACE = "urn:viewahead:2026"  # of the elements and schemes that are our own
MAX_MANIFEST_BYTES = 32 * 2**20

_NUMBER = r"(\d{1,15}(?:[.,]\d{0,30})?)"
_DURATION = re.compile(
    rf"P(?:{_NUMBER}Y)?(?:{_NUMBER}M)?(?:{_NUMBER}D)?(?:T(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?)?"
)
_SECONDS_IN = (365 * 86400, 30 * 86400, 86400, 3600, 60, 1)


def parse_xml(data: bytes) -> Element:
    """The MPD element. Entities are never expanded and nothing is fetched."""
    if len(data) > MAX_MANIFEST_BYTES:
        raise ManifestError(f"the manifest is larger than the limit of {MAX_MANIFEST_BYTES // 2**20} MiB")
    if not data.strip():
        raise ManifestError("the manifest is empty")
    parser = etree.XMLParser(recover=True, resolve_entities=False, no_network=True)
    try:
        root = etree.fromstring(data.lstrip(), parser)
    except etree.XMLSyntaxError as error:
        raise ManifestError(f"not well-formed XML: {error}") from None
    # Players forgive undeclared prefixes, and blank lines before the declaration. Any other repair would be a guess.
    for fault in parser.error_log:
        is_forgiven = fault.domain_name == "NAMESPACE" or fault.type_name == "ERR_RESERVED_XML_NAME"
        if fault.level_name != "WARNING" and not is_forgiven:
            raise ManifestError(f"not well-formed XML at line {fault.line}: {fault.message.strip()}")
    if root is None or name_of(root) != "MPD":
        raise ManifestError(f"not a DASH manifest: its root element is <{name_of(root) if root is not None else ''}>")
    declarations = root.getroottree().docinfo.internalDTD
    if declarations is not None and list(declarations.iterentities()):  # type: ignore[union-attr]
        raise ManifestError("the manifest declares XML entities, which are not expanded")
    return root


def name_of(element: Element) -> str:
    tag = element.tag
    return tag.rpartition("}")[2].rpartition(":")[2] if isinstance(tag, str) else ""


def children(element: Element, name: str) -> Iterator[Element]:
    """In any namespace: the standard's is misspelt or left out often enough."""
    return element.iterchildren(f"{{*}}{name}")


def descriptors(element: Element, scheme: str) -> Iterator[Element]:
    """`scheme` is in lower case."""
    properties = element.iterchildren("{*}EssentialProperty", "{*}SupplementalProperty")
    return (each for each in properties if each.get("schemeIdUri", "").strip().lower() == scheme)


def child(element: Element, name: str) -> Element | None:
    return next(children(element, name), None)


def error_at(element: Element, problem: str) -> ManifestError:
    return ManifestError(f"<{name_of(element)}> at line {element.sourceline}: {problem}")


def attribute(element: Element, name: str, convert: Callable[[str], T]) -> T | None:
    text = element.get(name)
    if text is None:
        return None
    try:
        return convert(text.strip())
    except (ValueError, ArithmeticError):
        raise error_at(element, f"{name}={text[:60]!r} is not a valid {convert.__name__.replace('_', ' ')}") from None


def integer(text: str) -> int:
    if abs(value := int(text)) >= 2**64:
        raise ValueError(text)
    return value


def whole_number(text: str) -> int:
    if (value := integer(text)) < 0:
        raise ValueError(text)
    return value


def positive_number(text: str) -> int:
    if (value := integer(text)) <= 0:
        raise ValueError(text)
    return value


def offset(text: str) -> float:
    """Seconds, or INF."""
    if math.isnan(value := float(text)):
        raise ValueError(text)
    return value


def duration(text: str) -> Fraction:
    if not (match := _DURATION.fullmatch(text)):
        raise ValueError(text)
    parts = zip(match.groups(), _SECONDS_IN, strict=True)
    return sum((Fraction(part.replace(",", ".")) * unit for part, unit in parts if part), Fraction(0))


def date(text: str) -> float:
    # Intel's OMAF packer writes no leading zeros.
    moment = datetime.fromisoformat(re.sub(r"(?<=[-T:])(?=[0-9](?![0-9]))", "0", text))
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def byte_range(text: str) -> ByteRange:
    """First and last byte. An open end is -1."""
    first, last = text.split("-")
    return whole_number(first), whole_number(last) if last else -1
