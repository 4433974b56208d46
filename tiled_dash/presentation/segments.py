"""The three ways in which a manifest gives its segments' addresses."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from tiled_dash.presentation.timeline import Timeline

ByteRange: TypeAlias = tuple[int, int]

MAX_DIGITS = 64  # of a variable that is read back from a URL


class Address(NamedTuple):
    url: str
    byte_range: ByteRange | None = None


class Variable(NamedTuple):
    """$Number$ or $Time$, padded with zeros to a width."""

    name: str
    width: int


@dataclass(frozen=True)
class SegmentTemplate:
    """A URL as `literals` with one variable between each two."""

    literals: tuple[str, ...]
    variables: tuple[Variable, ...]
    timeline: Timeline

    def address(self, index: int) -> Address:
        url = self.literals[0]
        for (name, width), literal in zip(self.variables, self.literals[1:], strict=True):
            value = self.timeline.number(index) if name == "Number" else self.timeline.ticks(index)
            url += str(value).zfill(width) + literal
        return Address(url)

    def index_of(self, digits: str) -> int | None:
        """The segment for which the first variable is written exactly so."""
        if not 0 < len(digits) <= MAX_DIGITS or not self.timeline.count:
            return None
        value, (name, width) = int(digits), self.variables[0]
        if str(value).zfill(width) != digits:
            return None
        if name == "Number":
            return self.timeline.index_of_number(value)
        index = self.timeline.index_at_ticks(value)
        return index if self.timeline.ticks(index) == value else None


@dataclass(frozen=True)
class FileRanges:
    """The addresses of segments that follow one another in a file, at eight bytes each."""

    url: str
    start: int
    offsets: Sequence[int]
    """From `start`: of each segment, and of the end of the last."""

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __iter__(self) -> Iterator[Address]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> Address:
        index = range(len(self))[index]
        return Address(self.url, (self.start + self.offsets[index], self.start + self.offsets[index + 1] - 1))

    def index_of(self, byte_range: ByteRange) -> int | None:
        index = bisect_left(self.offsets, byte_range[0] - self.start)
        return index if index < len(self) and self[index].byte_range == byte_range else None


@dataclass(frozen=True)
class SegmentList:
    addresses: tuple[Address, ...] | FileRanges
    timeline: Timeline

    def address(self, index: int) -> Address:
        return self.addresses[index]


@dataclass(frozen=True)
class SegmentBase:
    """One file, whose own index says where its segments lie."""

    url: str
    index_range: ByteRange


Segments: TypeAlias = SegmentTemplate | SegmentList | SegmentBase
