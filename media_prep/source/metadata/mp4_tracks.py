"""Spherical video, HDR and spatial audio in MP4 and QuickTime files. FFmpeg reports only a part of each."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, NamedTuple

from media_prep.source.metadata.spherical import EQUIRECTANGULAR, HALF_EQUIRECTANGULAR, Spherical, read_v1, read_v2
from tiled_dash import mp4

_V1_UUID = bytes.fromhex("ffcc8263f8554a938814587a02521fdd")
_STEREO = ("mono", "top-bottom", "left-right", "custom", "right-left")
_VISUAL_ENTRY_BYTES = 78
_LARGEST_MOOV = 2**29
_APPLE_PROJECTIONS = {b"equi": EQUIRECTANGULAR, b"hequ": HALF_EQUIRECTANGULAR, b"fish": "fisheye", b"rect": None}
_APPLE_STEREO = {b"side": "left-right", b"over": "top-bottom"}
_HDR_TRANSFERS = {16: "smpte2084", 18: "arib-std-b67"}  # by their numbers in ITU-T H.273


class Tracks(NamedTuple):
    pictures: list[Spherical]
    sounds: list[bytes | None]
    """The content of each sound track's SA3D box."""
    hdr_transfers: list[str]
    """Of each video track, in FFmpeg's name, or empty."""


def read_tracks(file: IO[bytes]) -> Tracks:
    tracks = Tracks([], [], [])
    for kind, track in _children(_moov(file)):
        if kind != b"trak":
            continue
        handler = _inside(track, b"mdia", b"hdlr")[8:12]
        entry = next(_children(_inside(track, b"mdia", b"minf", b"stbl", b"stsd")[8:]), (b"", b""))[1]
        if handler == b"vide":
            tracks.pictures.append(_picture(track, entry))
            tracks.hdr_transfers.append(_hdr_transfer(entry))
        elif handler == b"soun":
            tracks.sounds.append(_spatial_audio(entry))
    return tracks


def _moov(file: IO[bytes]) -> bytes:
    while len(header := file.read(8)) == 8:
        size, kind = struct.unpack(">I4s", header)
        length = int.from_bytes(file.read(8)) - 16 if size == 1 else size - 8
        if kind == b"moov":
            return file.read(length if 0 <= length < _LARGEST_MOOV else _LARGEST_MOOV)
        if not 0 <= length < 2**60:
            break
        file.seek(length, 1)
    return b""


def _children(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    """As far as they can be read: writers leave padding after the last."""
    with suppress(ValueError):
        for box in mp4.boxes(content):
            yield box.kind, content[box.start : box.end]


def _inside(content: bytes, *path: bytes) -> bytes:
    for wanted in path:
        content = next((inner for kind, inner in _children(content) if kind == wanted), b"")
    return content


def _picture(track: bytes, entry: bytes) -> Spherical:
    extensions, stated = entry[_VISUAL_ENTRY_BYTES:], Spherical()
    for kind, content in _children(track):
        if kind == b"uuid" and content.startswith(_V1_UUID):
            stated = read_v1(content[16:], (int.from_bytes(entry[24:26]), int.from_bytes(entry[26:28])))
    stated = _apple(_inside(extensions, b"vexu")).over(stated)
    if projection := _inside(extensions, b"sv3d", b"proj"):
        stated = _projection(projection).over(stated)
    if mode := _inside(extensions, b"st3d")[4:5]:
        stated = Spherical(stereo=_STEREO[mode[0]] if mode[0] < len(_STEREO) else "unknown").over(stated)
    return stated


def _hdr_transfer(entry: bytes) -> str:
    colour = _inside(entry[_VISUAL_ENTRY_BYTES:], b"colr")
    return _HDR_TRANSFERS.get(int.from_bytes(colour[6:8]), "") if colour[:4] in (b"nclc", b"nclx") else ""


def _projection(content: bytes) -> Spherical:
    yaw, pitch, roll = struct.unpack_from(">4x3i", _inside(content, b"prhd").ljust(16, b"\0"))
    kind, data = next((box for box in _children(content) if box[0] not in (b"prhd", b"free")), (b"", b""))
    return read_v2(kind, data, (yaw / 2**16, pitch / 2**16, roll / 2**16))


def _apple(usage: bytes) -> Spherical:
    """Apple's Projected Media Profile."""
    kind = _inside(usage, b"proj", b"prji")[4:8]
    packing = _inside(usage, b"pack", b"pkin")[4:8]
    return Spherical(_APPLE_PROJECTIONS.get(kind, "unknown") if kind else None, _APPLE_STEREO.get(packing))


def _spatial_audio(entry: bytes) -> bytes | None:
    """Found by its name, since QuickTime's sound entries come in three lengths and may wrap their boxes."""
    if (at := entry.find(b"SA3D", 28)) < 0:
        return None
    return entry[at + 4 : at - 4 + int.from_bytes(entry[at - 4 : at])]
