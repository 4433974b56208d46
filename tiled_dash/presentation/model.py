"""What a manifest says, with inheritance and relative URLs resolved."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from tiled_dash.geometry.layout import EQUIRECTANGULAR
from tiled_dash.presentation.segments import Address, Segments

TINY_TILES, HALF_SIZE_TILE, MICRO_MODELS = "tiny-tiles", "half-size-tile", "micro-models"
CUBE_HALVES = ("cube-half-0", "cube-half-1")
CUBE_IN_HALVES, CUBE_IN_QUARTER_FACES = 1, 2
"""How the cube is cut into tiles: the first number in the value of those descriptors."""
NO_CLOCK = -math.inf
"""The start time of a manifest that tells no time, as in HLS. Whatever it lists can be had at once."""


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
class ExtensionProperty:
    """An EssentialProperty of our own, for which other players leave its AdaptationSet alone."""

    name: str
    value: str
    entries: tuple[Mapping[str, str], ...] = field(hash=False)
    """The attributes of each element inside it."""


class Representation(NamedTuple):
    id: str
    adaptation_set: int
    content_type: str
    codecs: str
    bandwidth: int
    width: int
    height: int
    frame_rate: float
    """0 if it is not stated."""
    region: Region | None
    dependency_ids: tuple[str, ...]
    initialization: Address | None
    segments: Segments | None
    availability_time_offset: float
    extension: ExtensionProperty | None = None
    quality_ranking: int | None = None
    """Lower is better."""
    projection: str = EQUIRECTANGULAR
    is_main: bool = False
    """Whether its AdaptationSet has the role `main`."""
    playlist_url: str = ""
    """Of the document that lists its segments and numbers them, if it has one to itself."""
    series: str = ""
    """Names its segments in every version of the manifest, where their own names may have nothing in common."""

    @property
    def is_zero_sized(self) -> bool:
        return self.region is not None and not self.region.has_area

    @property
    def is_extractor(self) -> bool:
        """Whether it only tells a decoder how to join other tracks into one picture."""
        return "hvc2" in self.codecs and (bool(self.dependency_ids) or self.codecs.startswith("resv"))


@dataclass(frozen=True)
class Period:
    id: str
    start: float
    duration: float | None
    regions: tuple[Region, ...]
    representations: tuple[Representation, ...]
    remote: bool
    outline: object = field(default=None, compare=False, repr=False)
    """What the reader keeps of a live Period. One object for all versions that differ only in their timelines."""


class UtcTiming(NamedTuple):
    method: str
    """Such as direct, http-iso or ntp."""
    value: str


@dataclass(frozen=True)
class Manifest:
    url: str
    live: bool
    availability_start_time: float
    availability_end_time: float
    time_shift_buffer_depth: float | None
    periods: tuple[Period, ...]
    sfd_url: str | None
    vosm_url: str | None
    pose_model_url: str | None
    warnings: tuple[str, ...]
    minimum_update_period: float | None = None
    utc_timings: tuple[UtcTiming, ...] = ()
    weight: int = 0
    """The memory that it takes, in listed segments. At most `limits.MAX_WEIGHT`."""
    playlist_urls: tuple[str, ...] = ()
    """The other documents that list its segments, whether or not they have been read."""
    outline: object = field(default=None, compare=False, repr=False)
    """What the reader keeps of a live one, to read the next version sooner."""

    @property
    def has_clock(self) -> bool:
        return self.availability_start_time != NO_CLOCK
