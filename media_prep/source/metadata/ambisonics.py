"""Google's Spatial Audio box, SA3D: a sound field in ACN order with SN3D levels, and perhaps head-locked stereo."""

import math
import struct
from typing import NamedTuple

_HEADER = struct.Struct(">BBIBBI")
_HEAD_LOCKED = 0x80
_HIGHEST_ORDER = 6  # FFmpeg mixes at most 64 channels


class Ambisonics(NamedTuple):
    order: int
    head_locked: bool
    stored_at: tuple[int, ...]
    """The channel that holds each component, and then the head-locked left and right."""

    @classmethod
    def of(cls, channels: int) -> "Ambisonics | None":
        """In the usual order, if this many channels can be a sound field."""
        order = math.isqrt(channels) - 1
        spare = channels - (order + 1) ** 2
        fits = 1 <= order <= _HIGHEST_ORDER and spare in (0, 2)
        return cls(order, bool(spare), tuple(range(channels))) if fits else None

    @property
    def components(self) -> int:
        return (self.order + 1) ** 2

    def box(self) -> bytes:
        """For a track whose channels have been put in the usual order."""
        count = len(self.stored_at)
        content = _HEADER.pack(0, _HEAD_LOCKED * self.head_locked, self.order, 0, 0, count)
        content += struct.pack(f">{count}I", *range(count))
        return struct.pack(">I4s", 8 + len(content), b"SA3D") + content


def read_sa3d(content: bytes) -> Ambisonics:
    """The order and the head-locked flag follow from the number of channels, and older tools leave the flag out."""
    try:
        version, kind, _, ordering, normalization, count = _HEADER.unpack_from(content)
        if version or kind & ~_HEAD_LOCKED or ordering or normalization or not (usual := Ambisonics.of(count)):
            raise ValueError("is of an unknown kind")
        mapped = struct.unpack_from(f">{count}I", content, _HEADER.size)
    except struct.error:
        raise ValueError("is cut short") from None
    if sorted(mapped) != list(range(count)):
        raise ValueError("does not place every channel")
    # The specification's examples disagree. With head-locked stereo its map goes from channel to component.
    return usual._replace(stored_at=tuple(map(mapped.index, range(count))) if usual.head_locked else mapped)
