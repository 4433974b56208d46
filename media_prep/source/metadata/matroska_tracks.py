"""Spherical video in Matroska and WebM files."""

import io
import struct
from collections.abc import Iterator
from typing import IO

from media_prep.source.metadata.spherical import Spherical, read_v1, read_v2

_SEGMENT, _TRACKS, _TAGS = 0x18538067, 0x1654AE6B, 0x1254C367
_TRACK_ENTRY, _TRACK_UID, _TRACK_TYPE, _VIDEO, _WIDTH, _HEIGHT = 0xAE, 0x73C5, 0x83, 0xE0, 0xB0, 0xBA
_STEREO_MODE, _PROJECTION, _PROJECTION_TYPE, _PROJECTION_PRIVATE = 0x53B8, 0x7670, 0x7671, 0x7672
_POSE = (0x7673, 0x7674, 0x7675)
_TAG, _TARGETS, _TAG_TRACK_UID, _SIMPLE_TAG, _TAG_NAME, _TAG_STRING = 0x7373, 0x63C0, 0x63C5, 0x67C8, 0x45A3, 0x4487
_IS_VIDEO = 1
_STEREO = {0: "mono", 1: "left-right", 2: "bottom-top", 3: "top-bottom", 11: "right-left", 15: "custom"}
_PROJECTION_BOXES = {1: b"equi", 2: b"cbmp", 3: b"mshp"}
_LARGEST_ELEMENT = 2**24


def read_tracks(file: IO[bytes]) -> list[Spherical]:
    """What each video track says."""
    found = {_TRACKS: b"", _TAGS: b""}
    for identifier, _ in _elements(file):
        if identifier == _SEGMENT:
            for inner, size in _elements(file):
                if inner in found and size < _LARGEST_ELEMENT:
                    found[inner] += file.read(size)
            break
    tags = _v1_tags(found[_TAGS])
    entries = (dict(_children(entry)) for identifier, entry in _children(found[_TRACKS]) if identifier == _TRACK_ENTRY)
    return [_picture(entry, tags) for entry in entries if _whole(entry, _TRACK_TYPE) == _IS_VIDEO]


def _elements(file: IO[bytes]) -> Iterator[tuple[int, int]]:
    """Each one's ID and size, with the file at its content."""
    while (identifier := _variable(file)) and (length := _variable(file)):
        size, start = int.from_bytes(length) - (1 << 7 * len(length)), file.tell()
        yield int.from_bytes(identifier), size
        if size == (1 << 7 * len(length)) - 1:  # of unknown size, as a live recorder writes them
            return
        try:
            file.seek(start + size)
        except OSError:
            return


def _variable(file: IO[bytes]) -> bytes:
    """An integer whose first set bit tells its length."""
    first = file.read(1)
    if first in (b"", b"\0"):
        return b""
    rest = file.read(more := 8 - first[0].bit_length())
    return first + rest if len(rest) == more else b""


def _children(content: bytes) -> Iterator[tuple[int, bytes]]:
    file = io.BytesIO(content)
    return ((identifier, file.read(size)) for identifier, size in _elements(file))


def _whole(children: dict[int, bytes], identifier: int) -> int:
    return int.from_bytes(children.get(identifier, b""))


def _real(content: bytes) -> float:
    return float(struct.unpack(">f" if len(content) == 4 else ">d", content)[0]) if len(content) in (4, 8) else 0.0


def _v1_tags(tags: bytes) -> dict[int, bytes]:
    """The XML for each track's UID. Under 0, that for the whole file."""
    found = {}
    for tag in (content for identifier, content in _children(tags) if identifier == _TAG):
        targets = dict(_children(dict(_children(tag)).get(_TARGETS, b"")))
        for simple in (dict(_children(content)) for identifier, content in _children(tag) if identifier == _SIMPLE_TAG):
            if simple.get(_TAG_NAME, b"").lower() == b"spherical-video":
                found[_whole(targets, _TAG_TRACK_UID)] = simple.get(_TAG_STRING, b"")
    return found


def _picture(entry: dict[int, bytes], tags: dict[int, bytes]) -> Spherical:
    video = dict(_children(entry.get(_VIDEO, b"")))
    xml = tags.get(_whole(entry, _TRACK_UID)) or tags.get(0, b"")
    stated = read_v1(xml, (_whole(video, _WIDTH), _whole(video, _HEIGHT)))
    projection = dict(_children(video.get(_PROJECTION, b"")))
    if kind := _whole(projection, _PROJECTION_TYPE):
        yaw, pitch, roll = (_real(projection.get(each, b"")) for each in _POSE)
        box = _PROJECTION_BOXES.get(kind, b"")
        stated = read_v2(box, projection.get(_PROJECTION_PRIVATE, b""), (yaw, pitch, roll)).over(stated)
    # Muxers write "mono" when they know nothing, so it does not overrule version 1.
    if mode := _whole(video, _STEREO_MODE):
        stated = Spherical(stereo=_STEREO.get(mode, "interleaved")).over(stated)
    return stated
