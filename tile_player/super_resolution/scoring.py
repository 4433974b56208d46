"""What the viewers got to see: the paper's QoE from the levels shown, and the PSNR of the view's own pixels."""

from collections import Counter
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

import numpy as np

from host_system.errors import ViewaheadError
from prediction.following.counters import share
from prediction.players.request_schedule import RequestSchedule
from tile_player.super_resolution.rate_adaptation import qoe
from tile_player.super_resolution.segment import SOURCES, Segment
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.traces import SAMPLE_INTERVAL
from tiled_dash.pictures import Original, psnr

_VIEW_PIXELS = (400, 336)
_DRAWN_AT = (0.25, 0.75)  # of each segment


@dataclass
class Scores:
    qoe: list[float] = field(default_factory=list)
    levels: list[float] = field(default_factory=list)
    psnr: list[float] = field(default_factory=list)
    view_from: dict[str, float] = field(default_factory=lambda: dict.fromkeys(SOURCES, 0.0))
    received: Counter[str] = field(default_factory=Counter)
    broken_models: int = 0

    def note_levels(
        self, segment: Segment, script: RequestSchedule, began: float, previous: float | None
    ) -> float | None:
        """The segment played from the loop's time `began`. Gives its mean level."""
        shares, levels = [], []
        offsets = np.arange(SAMPLE_INTERVAL / 2, max(segment.length, SAMPLE_INTERVAL), SAMPLE_INTERVAL)
        for offset, yaw, pitch in zip(offsets, *script.trace.at(segment.start + offsets), strict=True):
            (in_view,) = segment.period.layout.shares_of_view(Camera(yaw, pitch, script.fov)) / len(offsets)
            for tile in np.flatnonzero(in_view).tolist():
                source, level = segment.shown(tile, began + offset)
                self.view_from[source] += in_view[tile]
                shares.append(in_view[tile])
                levels.append(level)
        if not shares:  # the viewer faced where nothing was filmed
            return previous
        self.qoe.append(float(qoe(np.array(shares), np.array(levels), previous)))
        self.levels.append(float(np.dot(shares, levels)))
        return self.levels[-1]

    def note_pixels(self, segment: Segment, script: RequestSchedule, began: float, original: Original) -> None:
        """Draws the view twice, from what was ready then."""
        layout, whole = segment.period.layout, segment.period.timing_track.representation.region
        assert whole
        size = whole.total_width, whole.total_height
        for frame in (int(part * segment.frames) for part in _DRAWN_AT):
            offset = (frame + 0.5) / segment.frames * segment.length
            picture = np.full(size[::-1], 128, np.uint8)
            yaw, pitch = map(float, script.trace.at(segment.start + offset))
            is_tiled = np.zeros(picture.shape, bool)
            for tile in np.flatnonzero(layout.visible(yaw, pitch, script.fov)).tolist():
                x, y, width, height = segment.area(tile)
                is_tiled[y : y + height, x : x + width] = True
                try:
                    picture[y : y + height, x : x + width] = segment.pixels(tile, began + offset, frame)
                except (ViewaheadError, ValueError):
                    continue  # a tile that cannot be decoded leaves a hole
            sources = Camera(yaw, pitch, script.fov).pixel_sources(_VIEW_PIXELS, size)
            if (sources := sources[is_tiled.ravel()[sources]]).size:
                truth = original(segment.start + offset, size)
                self.psnr.append(psnr(picture.ravel()[sources], truth.ravel()[sources]))

    def add(self, other: "Scores") -> None:
        self.qoe += other.qoe
        self.levels += other.levels
        self.psnr += other.psnr
        self.view_from = {name: own + other.view_from[name] for name, own in self.view_from.items()}
        self.received += other.received
        self.broken_models += other.broken_models

    def summary(self) -> dict[str, Any]:
        means = {"qoe": self.qoe, "level": self.levels, "psnr_db": self.psnr}
        return {
            **{name: fmean(values) if values else None for name, values in means.items()},
            "view_from": {name: share(own, sum(self.view_from.values())) for name, own in self.view_from.items()},
            "bytes": {kind: self.received[kind] for kind in ("tiles", "half_size_tiles", "tiny_tiles", "models")},
            "broken_models": self.broken_models,
        }
