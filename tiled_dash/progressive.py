"""What a video that is one file, with no manifest, says of itself in its first bytes."""

import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any

HEAD_BYTES = 512
_MP4_STARTS = (b"ftyp", b"moov", b"mdat", b"free", b"wide")
_MOST_BOXES = 16  # before the movie's own, each of which may cost a request
_PACKET_BYTES = 188

Read = Callable[[int], bytes]
"""Gives up to HEAD_BYTES from this position."""


def container_of(head: bytes) -> str | None:
    if head[4:8] in _MP4_STARTS:
        return "MP4"
    if head.startswith(b"\x1a\x45\xdf\xa3"):
        return "WebM" if b"webm" in head[:64] else "Matroska"
    return "MPEG-TS" if head[: 3 * _PACKET_BYTES : _PACKET_BYTES] == b"GGG" else None


def describe_file(head: bytes, length: int, read: Read) -> dict[str, Any]:
    """Only an MP4 file's duration is read."""
    container, duration, warnings = container_of(head), None, []
    if container == "MP4":
        duration, is_index_last = _movie(length, read)
        if is_index_last:
            warnings.append("its index (moov) follows the media, so players seek before they start: see +faststart")
    return {
        "container": container,
        "bytes": length,
        "duration": duration,
        "bandwidth": round(8 * length / duration) if duration else None,
        "warnings": warnings,
    }


def _movie(length: int, read: Read) -> tuple[float | None, bool]:
    """Its seconds, and whether media comes before its moov box."""
    position, has_passed_media = 0, False
    with suppress(struct.error):
        for _ in range(_MOST_BOXES):
            size, kind = struct.unpack_from(">I4s", start := read(position))
            if kind == b"moov":
                return _seconds(start), has_passed_media
            size = struct.unpack_from(">Q", start, 8)[0] if size == 1 else size
            has_passed_media |= kind == b"mdat"
            if size < 8 or (position := position + size) >= length:
                break
    return None, False


def _seconds(movie: bytes) -> float | None:
    """A fragmented file states 0."""
    header = movie.partition(b"mvhd")[2]
    timescale, duration = struct.unpack_from(">20xIQ" if header[:1] == b"\1" else ">12xII", header)
    return duration / timescale if timescale and duration else None
