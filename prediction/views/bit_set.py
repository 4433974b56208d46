"""Sets of tiles or of tracks."""

from collections.abc import Iterable, Iterator

from tiled_dash.geometry.layout import tiles_in


class BitSet(int):
    """An immutable set of small numbers. It is an integer, so it is cheap to keep, to hash and to send to a worker."""

    __slots__ = ()

    @classmethod
    def of(cls, members: Iterable[int]) -> "BitSet":
        bits = 0
        for member in members:
            bits |= 1 << member
        return cls(bits)

    @classmethod
    def first(cls, count: int) -> "BitSet":
        return cls((1 << count) - 1)

    def __contains__(self, member: int) -> bool:
        return bool(self >> member & 1)

    def __iter__(self) -> Iterator[int]:
        return tiles_in(int(self))

    def __len__(self) -> int:
        return self.bit_count()

    def including(self, member: int) -> "BitSet":
        return BitSet(self | 1 << member)

    def excluding(self, member: int) -> "BitSet":
        return BitSet(self & ~(1 << member))

    def union(self, other: "BitSet") -> "BitSet":
        return BitSet(self | other)

    def intersection(self, other: "BitSet") -> "BitSet":
        return BitSet(self & other)

    def difference(self, other: "BitSet") -> "BitSet":
        return BitSet(self & ~other)


EMPTY = BitSet()
