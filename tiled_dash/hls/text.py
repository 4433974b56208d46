"""What a playlist's text tells without being parsed, which most of its copies are not worth."""

import re
from typing import NamedTuple

_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*#EXTM3U")
_URI_LINE = re.compile(rb"(?<=\n)[ \t]*+([^#\s][^?\r\n]*+)(?:\?([^\r\n]*+))?")
_TARGET_DURATION = re.compile(rb"#EXT-X-TARGETDURATION:\s*([0-9]{1,6})")
_DURATION = re.compile(rb"#EXTINF:\s*([0-9]{1,6}(?:\.[0-9]+)?)")
_MEDIA_SEQUENCE = re.compile(rb"#EXT-X-MEDIA-SEQUENCE:\s*([0-9]{1,20})")


class LiveEdge(NamedTuple):
    """How far a live playlist has got."""

    next_sequence_number: int
    segment_seconds: float
    """For how long the next segment will probably last."""


def is_playlist(text: bytes) -> bool:
    return bool(_START.match(text))


def is_media_playlist(text: bytes) -> bool:
    return is_playlist(text) and b"#EXT-X-STREAM-INF" not in text


def is_of_key_frames(text: bytes) -> bool:
    """Whether it is for scrubbing, and so not played in order."""
    return b"#EXT-X-I-FRAMES-ONLY" in text


def has_ended(text: bytes) -> bool:
    return b"#EXT-X-ENDLIST" in text or b"#EXT-X-PLAYLIST-TYPE:VOD" in text


def offers_blocking_reloads(text: bytes) -> bool:
    return b"CAN-BLOCK-RELOAD=YES" in text


def live_edge(text: bytes) -> LiveEdge | None:
    """None unless it is a media playlist that will grow."""
    if has_ended(text) or not (target := _TARGET_DURATION.search(text)):
        return None
    first, durations = _MEDIA_SEQUENCE.search(text), _DURATION.findall(text)
    # One short segment, as before an advert, is no sign of the next.
    seconds = max(map(float, durations[-2:] or [target[1]]))
    return LiveEdge(int(first[1] if first else 0) + len(durations), seconds)


def listed_paths(text: bytes) -> set[bytes]:
    return {path.rstrip() for path, _ in _URI_LINE.findall(text)}


def listed_queries(text: bytes) -> set[bytes]:
    return {query.rstrip() for _, query in _URI_LINE.findall(text)}


def with_listed_query(text: bytes, old: bytes, new: bytes) -> bytes:
    """For a playlist whose segments all have the query `old`. A map or a key that has it too gets the new one."""
    if old == new:
        return text
    ending = b"?" + new if new else b""
    text = _URI_LINE.sub(lambda line: line[1].rstrip() + ending, text)
    return text.replace(b"?" + old + b'"', ending + b'"')
