"""The Semantic Flow Descriptor: each object's box and motion in each segment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from host_system.stored import dump_stored, load_stored
from tiled_dash.geometry.layout import Layout
from tiled_dash.geometry.sphere import Bools, Floats, Ints, wrap_yaw
from tracking_data.object_tracks import ObjectTrack

VERSION = 1
_SMALLEST_BOX = 0.1  # degrees, so that a point on a tile's edge still covers a tile


class Footprint(NamedTuple):
    """The objects present in one segment, in rising order, and [object, tile]: what each covers."""

    objects: Ints
    tiles: Bools


Footprints: TypeAlias = Callable[[int], Footprint]


@dataclass(frozen=True, eq=False)
class ObjectFlow:
    name: str
    label: str
    first_segment: int
    flow: Floats
    """[segment]: yaw, pitch, width, height, then the change of yaw and of pitch since the segment before."""


@dataclass(frozen=True, eq=False)
class Sfd:
    segment_duration: float
    objects: tuple[ObjectFlow, ...]

    @cached_property
    def _spans(self) -> Ints:
        spans = [(each.first_segment, each.first_segment + len(each.flow)) for each in self.objects]
        return np.array(spans, dtype=int).reshape(-1, 2)

    @property
    def segments(self) -> int:
        return int(self._spans.max(initial=0))

    def boxes_in(self, segment: int) -> tuple[Ints, Floats]:
        """The objects present, and [object]: yaw, pitch, width and height."""
        present = np.flatnonzero((self._spans[:, 0] <= segment) & (segment < self._spans[:, 1]))
        rows = [self.objects[index].flow[segment - self._spans[index, 0], :4] for index in present]
        return present, np.reshape(rows, (-1, 4))

    def footprints(self, layout: Layout) -> Footprints:
        @lru_cache(maxsize=512)
        def in_segment(segment: int) -> Footprint:
            present, boxes = self.boxes_in(segment)
            return Footprint(present, layout.overlapping(*boxes.T))

        return in_segment

    def to_bytes(self) -> bytes:
        objects = [
            {
                "id": each.name,
                "label": each.label,
                "first_segment": each.first_segment,
                "flow": each.flow.round(2).tolist(),
            }
            for each in self.objects
        ]
        return dump_stored("sfd", VERSION, {"segment_duration": self.segment_duration, "objects": objects})

    @classmethod
    def from_bytes(cls, data: bytes) -> "Sfd":
        return load_stored(data, "sfd", VERSION, _from_document)


def build_sfd(tracks: Sequence[ObjectTrack], segment_duration: float) -> Sfd:
    return Sfd(segment_duration, tuple(_flow(track, segment_duration) for track in tracks))


def _flow(track: ObjectTrack, segment_duration: float) -> ObjectFlow:
    """A segment's box encloses its sightings. Between sightings the box glides."""
    sighted, starts = np.unique(np.floor(track.time / segment_duration + 1e-9).astype(int), return_index=True)
    centre = np.stack([np.unwrap(track.boxes[:, 0], period=360), track.boxes[:, 1]], axis=1)
    low = np.minimum.reduceat(centre - track.boxes[:, 2:] / 2, starts)
    high = np.maximum.reduceat(centre + track.boxes[:, 2:] / 2, starts)
    known = np.hstack([(low + high) / 2, np.clip(high - low, _SMALLEST_BOX, (360, 180))])
    segments = np.arange(sighted[0], sighted[-1] + 1)
    boxes = np.stack([np.interp(segments, sighted, column) for column in known.T], axis=1)
    motion = np.diff(boxes[:, :2], axis=0, prepend=boxes[:1, :2])
    boxes[:, 0] = wrap_yaw(boxes[:, 0])
    return ObjectFlow(track.name, track.label, int(sighted[0]), np.hstack([boxes, motion]))


def _from_document(document: dict[str, Any]) -> Sfd:
    duration = float(document["segment_duration"])
    if not 0.01 <= duration <= 3600:
        raise ValueError("segment_duration is not between 0.01 and 3600 seconds")
    objects = []
    for entry in document["objects"]:
        flow = np.array(entry["flow"], dtype=float)
        first = int(entry["first_segment"])
        if flow.ndim != 2 or flow.shape[1] != 6 or not (np.abs(flow) <= 1e4).all() or not 0 <= first < 2**31:
            raise ValueError(f"object {entry['id']!r} needs a first segment and rows of six angles")
        objects.append(ObjectFlow(str(entry["id"]), str(entry.get("label", "")), first, flow))
    return Sfd(duration, tuple(objects))
