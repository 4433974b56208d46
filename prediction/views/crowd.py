"""Where a video's latest viewers looked at each segment. It holds directions and nothing of who they were."""

import base64
import io
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from host_system.stored import dump_stored, load_stored
from prediction.views.gaze import NO_GAZE, PITCH_OF, YAW_OF, ViewEvidence, gaze_table
from tiled_dash.geometry.layout import Layout, pack_tiles
from tiled_dash.geometry.sphere import DEFAULT_FOV, Bools, FieldOfView, Ints
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.video import TiledVideo

VERSION = 1
SLOTS = 64  # viewers remembered; a newcomer takes the place of the oldest
MOST_BYTES = 4 * 2**20  # three and a half hours of 1 s segments in 24 tiles; the segments learned first then go
_MOST_TILES = 64  # finer layouts are told well enough by the gaze alone
_ROW = np.dtype("<u2")
_EMPTY = np.full(SLOTS, NO_GAZE, _ROW).tobytes()

Excerpt: TypeAlias = Mapping[int, bytes]
"""The rows of some segments, as they travel with a job."""


class Crowd:
    def __init__(self) -> None:
        self.rows: dict[int, bytes] = {}
        """By segment: each slot's gaze, then each slot's tiles. A player's choice of tiles need not be a true view."""
        self.viewers = 0
        self.samples = 0

    def admit(self) -> int:
        self.viewers += 1
        return (self.viewers - 1) % SLOTS

    def record(self, slot: int, segment_index: int, gaze: int, view: int, tiles: int) -> None:
        width = -(-tiles // 8) if tiles <= _MOST_TILES else 0
        if len(row := self.rows.get(segment_index, b"")) != len(_EMPTY) + SLOTS * width:
            row = _EMPTY + bytes(SLOTS * width)
        row = _with(row, len(_EMPTY) + slot * width, view.to_bytes(width, "little") if width else b"")
        self.rows[segment_index] = _with(row, 2 * slot, gaze.to_bytes(2, "little"))
        if following := self.rows.get(segment_index + 1):
            # Or the slot's last owner would seem to be this viewer's future.
            self.rows[segment_index + 1] = _with(following, 2 * slot, _EMPTY[:2])
        if len(self.rows) * len(row) > MOST_BYTES:
            for old in list(self.rows)[: len(self.rows) // 16]:
                del self.rows[old]
        self.samples += 1

    def excerpt(self, segment_indices: Iterable[int], own: range) -> dict[int, bytes]:
        """Segments that are not the asking Period's `own` may have another layout, so they come without tiles."""
        return {
            segment_index: self.rows[segment_index][: None if segment_index in own else len(_EMPTY)]
            for segment_index in segment_indices
            if segment_index in self.rows
        }

    def copy(self) -> "Crowd":
        other = Crowd()
        other.rows, other.viewers = dict(self.rows), self.viewers
        return other

    def add_trace(
        self, video: TiledVideo, trace: HeadTrace, fov: FieldOfView = DEFAULT_FOV, margin: bool = False
    ) -> None:
        """As if they had watched on the stock player, which asks for each segment as the one before starts."""
        slot = self.admit()
        for period in video.tiled_periods:
            segment_indices = [
                segment_index
                for segment_index in period.timing_track.segment_indices
                if period.time_of(segment_index) <= trace.end
            ]
            views = period.layout.wanted(
                *trace.at([period.time_of(segment_index - 1) for segment_index in segment_indices]), fov, margin
            )
            for segment_index, view in zip(segment_indices, map(pack_tiles, views), strict=True):
                self.record(
                    slot,
                    segment_index,
                    gaze_table(period.layout).belief(ViewEvidence(view, view)).gaze,
                    view,
                    len(period.layout),
                )

    def traces(self, video: TiledVideo) -> Iterator[HeadTrace]:
        """The inverse of `add_trace`, as exact as tiles can tell a direction."""
        placed = [
            (segment_index, period) for segment_index in sorted(self.rows) if (period := video.period_at(segment_index))
        ]
        times = np.array([period.time_of(segment_index - 1) for segment_index, period in placed])
        for slot, gazes in enumerate(gazes_of(self.rows, [segment_index for segment_index, _ in placed]).T):
            known = np.flatnonzero(gazes != NO_GAZE)
            _, firsts = np.unique(times[known], return_index=True)
            known = known[firsts]
            if len(known):
                yield HeadTrace(str(slot + 1), times[known], YAW_OF[gazes[known]], PITCH_OF[gazes[known]])

    def to_bytes(self) -> bytes:
        rows = base64.b64encode(zlib.compress(b"".join(self.rows.values()), 1)).decode()
        segment_indices = [[segment_index, len(row)] for segment_index, row in self.rows.items()]
        return dump_stored("crowd", VERSION, {"viewers": self.viewers, "steps": segment_indices, "rows": rows})

    @classmethod
    def from_bytes(cls, data: bytes) -> "Crowd":
        return load_stored(data, "crowd", VERSION, _from_document)


def gazes_of(excerpt: Excerpt, segment_indices: Iterable[int]) -> Ints:
    """[segment, slot]"""
    rows = [excerpt.get(segment_index, _EMPTY)[: len(_EMPTY)] for segment_index in segment_indices]
    return np.frombuffer(b"".join(rows), _ROW).reshape(-1, SLOTS)


def views_of(excerpt: Excerpt, segment_indices: Sequence[int], layout: Layout) -> Bools:
    """[segment, slot, tile]. What it holds for a slot without a gaze means nothing."""
    tiles = len(layout)
    if tiles > _MOST_TILES:
        return gaze_table(layout).visible[gazes_of(excerpt, segment_indices)]
    size = SLOTS * -(-tiles // 8)
    rows = [excerpt.get(segment_index, b"")[len(_EMPTY) :] for segment_index in segment_indices]
    packed = np.frombuffer(b"".join([row if len(row) == size else bytes(size) for row in rows]), np.uint8)
    views = np.unpackbits(packed, bitorder="little").reshape(len(segment_indices), SLOTS, -1)[..., :tiles].view(bool)
    if others := [at for at, row in enumerate(rows) if len(row) != size and segment_indices[at] in excerpt]:
        views[others] = gaze_table(layout).visible[gazes_of(excerpt, [segment_indices[at] for at in others])]
    return views


def _with(row: bytes, at: int, part: bytes) -> bytes:
    return row[:at] + part + row[at + len(part) :]


def _from_document(document: dict[str, Any]) -> Crowd:
    crowd = Crowd()
    try:
        rows = io.BytesIO(zlib.decompressobj().decompress(base64.b64decode(document["rows"]), 8 * MOST_BYTES))
    except zlib.error as error:
        raise ValueError(error) from None
    for segment_index, size in document["steps"]:
        row = crowd.rows[int(segment_index)] = rows.read(size)
        if len(row) != size or size % SLOTS or np.frombuffer(row, _ROW, SLOTS).max() > NO_GAZE:
            raise ValueError("its rows do not match its steps")
    crowd.viewers = int(document["viewers"])
    return crowd
