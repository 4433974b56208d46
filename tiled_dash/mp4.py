"""The little of the MP4 format (ISO/IEC 14496-12) that cutting, timing and indexing segments takes."""

import struct
from collections.abc import Iterator
from typing import IO, NamedTuple


class Box(NamedTuple):
    kind: bytes
    start: int
    """Of its content, after the header."""
    end: int


def boxes(data: bytes | bytearray, start: int = 0, end: int | None = None) -> Iterator[Box]:
    end = len(data) if end is None else end
    while start + 8 <= end:
        size, kind = struct.unpack_from(">I4s", data, start)
        header = 16 if size == 1 and start + 16 <= end else 8
        size = struct.unpack_from(">Q", data, start + 8)[0] if header == 16 else size or end - start
        if size < header or start + size > end:
            raise ValueError(f"the {kind.decode('latin-1')!r} box is cut short")
        yield Box(kind, start + header, start + size)
        start += size


def find(data: bytes | bytearray, *path: bytes) -> Box:
    box = Box(b"", 0, len(data))
    for kind in path:
        if (found := next((each for each in boxes(data, box.start, box.end) if each.kind == kind), None)) is None:
            raise ValueError(f"there is no {kind.decode()} box")
        box = found
    return box


def split(file: IO[bytes]) -> Iterator[bytearray]:
    """A fragmented file's initialization segment, then each fragment."""
    part = bytearray()
    while header := file.read(8):
        size, kind = struct.unpack(">I4s", header.ljust(8, b"\0"))
        if size < 8 or len(content := file.read(size - 8)) != size - 8:
            raise ValueError("the file is cut short")
        part += header + content
        if kind in (b"moov", b"mdat"):
            yield part
            part = bytearray()


def retime(fragment: bytearray, number: int, decode_time: int) -> None:
    struct.pack_into(">I", fragment, find(fragment, b"moof", b"mfhd").start + 4, number)
    start = find(fragment, b"moof", b"traf", b"tfdt").start
    struct.pack_into(">Q" if fragment[start] else ">I", fragment, start + 4, decode_time)


def track_of(fragment: bytes | bytearray) -> int:
    start = find(fragment, b"moof", b"traf", b"tfhd").start
    return int.from_bytes(fragment[start + 4 : start + 8])


def decode_time(fragment: bytes | bytearray) -> int:
    start = find(fragment, b"moof", b"traf", b"tfdt").start
    return int.from_bytes(fragment[start + 4 : start + (12 if fragment[start] else 8)])


def sample_count(fragment: bytes | bytearray) -> int:
    count: int = struct.unpack_from(">I", fragment, find(fragment, b"moof", b"traf", b"trun").start + 4)[0]
    return count


def codecs_of(initialization: bytes | bytearray) -> str:
    """A video track's codecs parameter (RFC 6381)."""
    description = find(initialization, b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd")
    entry = next(boxes(initialization, description.start + 8, description.end))
    inner = next(box for box in boxes(initialization, entry.start + 78, entry.end) if box.kind.endswith(b"C"))
    name, record = entry.kind.decode(), initialization[inner.start : inner.end]
    if inner.kind == b"avcC":
        return f"{name}.{record[1:4].hex()}"
    if inner.kind == b"hvcC":
        compatibility = int(f"{int.from_bytes(record[2:6]):032b}"[::-1], 2)
        constraints = "".join(f".{byte:X}" for byte in record[6:12].rstrip(b"\0"))
        return f"{name}.{record[1] & 31}.{compatibility:X}.{'LH'[record[1] >> 5 & 1]}{record[12]}{constraints}"
    depth = 10 if record[2] & 64 else 8
    return f"{name}.{record[1] >> 5}.{record[1] & 31:02}{'MH'[record[2] >> 7]}.{depth:02}"
