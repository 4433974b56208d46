"""What a manifest says, with inheritance and relative URLs resolved."""

from dataclasses import dataclass
from typing import NamedTuple

from tiled_dash.mpd.segments import Address, Segments


class Region(NamedTuple):
    """A Spatial Relationship Description. Totals are 0 where the descriptor leaves them out."""

    source_id: int
    x: int
    y: int
    width: int
    height: int
    total_width: int = 0
    total_height: int = 0

    @property
    def has_area(self) -> bool:
        return self.width > 0 and self.height > 0


@dataclass(frozen=True)
class Representation:
    id: str
    adaptation_set: int
    content_type: str
    codecs: str
    bandwidth: int
    width: int
    height: int
    region: Region | None
    dependency_ids: tuple[str, ...]
    initialization: Address | None
    segments: Segments | None
    availability_time_offset: float


@dataclass(frozen=True)
class Period:
    id: str
    start: float
    duration: float | None
    regions: tuple[Region, ...]
    representations: tuple[Representation, ...]
    remote: bool


@dataclass(frozen=True)
class Manifest:
    url: str
    live: bool
    availability_start_time: float
    time_shift_buffer_depth: float | None
    periods: tuple[Period, ...]
    sfd_url: str | None
    vosm_url: str | None
    warnings: tuple[str, ...]
