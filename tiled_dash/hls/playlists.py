"""One playlist as plain data, with its URLs resolved."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

import m3u8

from tiled_dash.hls.text import has_ended
from tiled_dash.mpd.limits import MAX_CHARACTERS, MAX_WEIGHT, WeightBudget
from tiled_dash.mpd.xml import MAX_MANIFEST_BYTES
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.presentation.segments import Address, ByteRange
from tiled_dash.urls import resolve

MOST_RENDITIONS = 256
_MOST_VARIABLES = 64
_LONGEST_SEGMENT = 10**6  # seconds
_GAP = "gap:"  # before the URL of a segment that is not to be had, which no server then answers for

# Only these are parsed, so a fault in any other tag does no harm.
_TAGS = re.compile(
    r"#EXTINF:|#EXT-X-(?:DISCONTINUITY\s*$|GAP\s*$|"
    r"(?:STREAM-INF|MEDIA|TARGETDURATION|MEDIA-SEQUENCE|DISCONTINUITY-SEQUENCE|MAP|BYTERANGE|SKIP):)"
)
_DEFINITION = re.compile(r"^#EXT-X-DEFINE:(.*)", re.MULTILINE)
_QUOTED_ATTRIBUTE = re.compile(r'\b([A-Z]{1,16})="([^"]*)"')
_VARIABLE = re.compile(r"\{\$([\w-]+)\}")
_SOUND_CODECS = ("mp4a", "ac-3", "ec-3", "ac-4", "opus", "flac", "alac", "mhm1", "apac")
_CONTENT_TYPES = {"AUDIO": "audio", "SUBTITLES": "text", "VIDEO": "video"}


class Rendition(NamedTuple):
    """A media playlist as a multivariant playlist describes it."""

    url: str
    content_type: str
    choice: str = ""
    """What a viewer picks it by, such as a language. A player adapts among the renditions of one choice."""
    bandwidth: int | None = None
    codecs: str = ""
    width: int = 0
    height: int = 0
    frame_rate: float = 0.0
    is_default: bool = False


class MultivariantPlaylist(NamedTuple):
    renditions: tuple[Rendition, ...]
    variables: Mapping[str, str]


class Segment(NamedTuple):
    sequence_number: int
    discontinuity_number: int
    duration: float
    address: Address
    initialization: Address | None


@dataclass(frozen=True)
class MediaPlaylist:
    target_duration: float
    has_ended: bool
    segments: tuple[Segment, ...]
    weight: float


def read_playlist(
    content: bytes, url: str, imported: Mapping[str, str] | None = None
) -> MultivariantPlaylist | MediaPlaylist:
    """`imported` holds the variables of the multivariant playlist that led here."""
    if len(content) > MAX_MANIFEST_BYTES or content.count(b"#EXT") > 4 * MAX_WEIGHT:
        raise ManifestError(f"the playlist is above the limit of {MAX_MANIFEST_BYTES // 2**20} MiB, or of its tags")
    WeightBudget().spend(content.count(b"#EXTINF"))
    text = content.decode("utf-8-sig", errors="replace")
    variables = _variables(text, url, imported or {})
    last_tag = ""

    def is_passed_over(line: str, number: int, *_: object) -> bool:
        nonlocal last_tag
        if not _TAGS.match(line):
            return True
        last_tag = f"line {number}, {line.partition(':')[0]}"
        return False

    try:
        parsed = m3u8.parse(_substituted(text, variables), custom_tags_parser=is_passed_over)
    except (ValueError, KeyError, OverflowError):
        raise ManifestError(f"the playlist is malformed at {last_tag}") from None
    try:
        if parsed["is_variant"]:
            return MultivariantPlaylist(_renditions(parsed, url), variables)
        return _media_playlist(parsed, url, has_ended(content))
    except (ValueError, KeyError) as error:
        raise ManifestError(f"the playlist has a malformed or missing value: {str(error)[:80]}") from None


def _variables(text: str, url: str, imported: Mapping[str, str]) -> dict[str, str]:
    variables, arguments = {}, dict(parse_qsl(url.partition("?")[2].replace("+", "%2B")))
    for definition in _DEFINITION.findall(text)[:_MOST_VARIABLES]:
        stated = dict(_QUOTED_ATTRIBUTE.findall(definition))
        if "NAME" in stated:
            variables[stated["NAME"]] = stated.get("VALUE", "")
        for attribute, source in (("IMPORT", imported), ("QUERYPARAM", arguments)):
            if (name := stated.get(attribute, "")) in source:
                variables[name] = source[name]
    return variables


def _substituted(text: str, variables: Mapping[str, str]) -> str:
    if not variables:
        return text
    if text.count("{$") * max(map(len, variables.values())) > MAX_MANIFEST_BYTES:
        raise ManifestError(f"the playlist's variables make it larger than {MAX_MANIFEST_BYTES // 2**20} MiB")
    return _VARIABLE.sub(lambda reference: variables.get(reference[1], reference[0]), text)


def _resolved(base: str, reference: str) -> str:
    if len(reference) > MAX_CHARACTERS:
        raise ManifestError(f"the playlist has a URL above the limit of {MAX_CHARACTERS:,} characters")
    return resolve(base, reference)


def _renditions(parsed: dict[str, Any], url: str) -> tuple[Rendition, ...]:
    """Each playlist once, however many variants it is part of."""
    variants = [_variant(each, url) for each in parsed["playlists"]]
    media = [_alternative(each, url) for each in parsed["media"] if "uri" in each and each["type"] in _CONTENT_TYPES]
    by_url: dict[str, Rendition] = {}
    for variant in variants:
        by_url.setdefault(variant.url, variant)
    for alternative in media:
        # Some packagers list the sound as a variant too, which tells its bandwidth.
        if (known := by_url.get(alternative.url)) is None:
            by_url[alternative.url] = alternative
        elif alternative.content_type != "video":
            by_url[alternative.url] = alternative._replace(bandwidth=known.bandwidth, codecs=known.codecs)
    if len(by_url) > MOST_RENDITIONS:
        raise ManifestError(f"the playlist has more than the limit of {MOST_RENDITIONS} renditions")
    return tuple(by_url.values())


def _variant(listed: dict[str, Any], url: str) -> Rendition:
    stated = listed["stream_info"]
    codecs = stated.get("codecs", "")
    is_sound = all(codec.strip().lower().startswith(_SOUND_CODECS) for codec in codecs.split(","))
    width, _, height = stated.get("resolution", "0x0").strip('"').lower().partition("x")
    return Rendition(
        url=_resolved(url, listed["uri"]),
        content_type="audio" if is_sound else "video",
        bandwidth=min(max(0, stated.get("bandwidth", 0)), 2**40) or None,
        codecs=codecs,
        width=int(width),
        height=int(height),
        frame_rate=stated.get("frame_rate", 0.0),
    )


def _alternative(stated: dict[str, Any], url: str) -> Rendition:
    return Rendition(
        url=_resolved(url, stated["uri"]),
        content_type=_CONTENT_TYPES[stated["type"]],
        choice=stated.get("name", ""),
        is_default=stated.get("default") == "YES",
    )


def _media_playlist(parsed: dict[str, Any], url: str, has_ended: bool) -> MediaPlaylist:
    budget, segments = WeightBudget(), []
    for segment in _segments(parsed, url):
        budget.spend(1)
        budget.spend_on_text(len(segment.address.url))
        segments.append(segment)
    return MediaPlaylist(
        min(max(1, parsed.get("targetduration", 1)), _LONGEST_SEGMENT), has_ended, tuple(segments), budget.spent
    )


def _segments(parsed: dict[str, Any], url: str) -> Iterator[Segment]:
    first = parsed["media_sequence"] + parsed["skip"].get("skipped_segments", 0)
    if not 0 <= first < 2**64:
        raise ValueError("EXT-X-MEDIA-SEQUENCE")
    discontinuities = parsed.get("discontinuity_sequence", 0)
    byte_range, stated_map, initialization = None, None, None
    for number, listed in enumerate((each for each in parsed["segments"] if "uri" in each), first):
        if not 0 <= listed.get("duration", math.nan) < _LONGEST_SEGMENT:
            raise ValueError("EXTINF")
        discontinuities += listed["discontinuity"]
        if listed.get("init_section") is not stated_map:
            stated_map = listed["init_section"]
            initialization = Address(_resolved(url, stated_map["uri"]), _byte_range(stated_map.get("byterange"), None))
        byte_range = _byte_range(listed.get("byterange"), byte_range)
        address = Address((_GAP if listed["gap_tag"] else "") + _resolved(url, listed["uri"]), byte_range)
        yield Segment(number, discontinuities, listed["duration"], address, initialization)


def _byte_range(stated: str | None, previous: ByteRange | None) -> ByteRange | None:
    """LENGTH@OFFSET, or a LENGTH that follows the previous range."""
    if stated is None:
        return None
    length, _, offset = stated.partition("@")
    first = int(offset) if offset else previous[1] + 1 if previous else 0
    if first < 0 or int(length) < 1:
        raise ValueError("BYTERANGE")
    return first, first + int(length) - 1
