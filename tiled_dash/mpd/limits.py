"""What one manifest may cost. Inheritance multiplies, so a small file can describe more than memory holds."""

from lxml import etree

from tiled_dash.mpd import xml
from tiled_dash.mpd.xml import Element
from tiled_dash.presentation.errors import ManifestError

MAX_WEIGHT = 500_000  # a unit is what one listed segment takes: some 400 bytes
MAX_MARKUP = 1_000_000  # tags and attributes, each of which takes up to 250 bytes while the manifest is read
MAX_PERIODS = 20_000
MAX_ATTRIBUTES = 256  # of one element
MAX_CHARACTERS = 2**16  # of an attribute or a URL; a data: URL may hold a whole initialization segment
MAX_NAMESPACE_CHARACTERS = 4096  # of all the declarations that hold for one element
MAX_VARIABLES = 8  # $Number$ and $Time$ in one template
MAX_SEGMENTS = 2**48  # of one Representation

REPRESENTATION_WEIGHT = 4
TIMELINE_ENTRY_WEIGHT = 0.5
INDEX_ENTRY_WEIGHT = 0.05
MOST_PREPARED_REPRESENTATIONS = 100_000  # what `prepare` may write, and so what must always be read
_MARKUP_OF_A_REPRESENTATION = 12
_CHARACTERS_IN_A_UNIT = 256


class WeightBudget:
    """Counts the weight of what is built from one manifest, and stops the reading at the limit."""

    def __init__(self, spent: float = 0) -> None:
        self.spent = spent

    def spend(self, weight: float) -> None:
        self.spent += weight
        if self.spent > MAX_WEIGHT:
            raise ManifestError(
                f"the manifest weighs more than the limit of {MAX_WEIGHT:,} listed segments, "
                "counting its Representations, timelines and long URLs"
            )

    def spend_on_text(self, characters: int) -> None:
        if characters > MAX_CHARACTERS:
            raise ManifestError(f"the manifest has a URL or a name above the limit of {MAX_CHARACTERS:,} characters")
        self.spend(characters // _CHARACTERS_IN_A_UNIT)


def text_of(element: Element) -> bytes:
    """The element as XML. That repeats every namespace declared above it, which is why they are limited."""
    text = etree.tostring(element, with_tail=False)
    if len(text) > MAX_NAMESPACE_CHARACTERS and len(repr(element.nsmap)) > MAX_NAMESPACE_CHARACTERS:
        raise xml.error_at(element, f"its namespaces are above the limit of {MAX_NAMESPACE_CHARACTERS:,} characters")
    return text


def parse_within_limits(data: bytes) -> Element:
    tags = data.count(b"<") - data.count(b"</")
    attributes = (data.count(b'"') + data.count(b"'")) // 2
    # A long film with a layout for each Period has this much markup, and is limited by its weight.
    explained = _MARKUP_OF_A_REPRESENTATION * min(data.count(b"<Representation "), MOST_PREPARED_REPRESENTATIONS)
    if tags + attributes - explained > MAX_MARKUP and len(data) <= xml.MAX_MANIFEST_BYTES:
        raise ManifestError(f"the manifest has more than the limit of {MAX_MARKUP:,} tags and attributes")
    root = xml.parse_xml(data)
    if root.xpath(f"count(*[local-name() = 'Period']) > {MAX_PERIODS}"):
        raise ManifestError(f"the manifest has more than the limit of {MAX_PERIODS:,} Periods")
    if root.xpath(f"boolean(descendant-or-self::*[@*[{MAX_ATTRIBUTES + 1}]])"):
        raise ManifestError(f"an element of the manifest has more than the limit of {MAX_ATTRIBUTES} attributes")
    if len(data) <= MAX_CHARACTERS:
        return root  # too short to pass the limits below
    if root.xpath(f"boolean(descendant-or-self::*[@*[string-length() > {MAX_CHARACTERS}]])"):
        raise ManifestError(f"an attribute of the manifest is longer than the limit of {MAX_CHARACTERS:,} characters")
    # What is plain from a count is refused before anything is built.
    representations = sum(1 for _ in root.iter("{*}Representation"))
    WeightBudget().spend(REPRESENTATION_WEIGHT * representations + sum(1 for _ in root.iter("{*}SegmentURL")))
    return root
