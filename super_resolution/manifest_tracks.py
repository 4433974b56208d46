"""What a manifest says of its tiny picture, half-size tiles and micro-models.

In version 1, each segment has a model, which rebuilds the tiny picture. In version 2, a model serves several segments
and rebuilds half-size tiles, and the tiny picture is only scaled.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from tiled_dash.geometry.sphere import Floats
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.presentation.model import HALF_SIZE_TILE, MICRO_MODELS, TINY_TILES
from tiled_dash.video import TiledPeriod, Track

VERSION = 2
SCALES = (2, 3, 4)  # of the tiny picture
HALF_SCALE = 2


class SegmentMeasures(NamedTuple):
    """Of one segment, for each tile in reading order. A level is where a PSNR falls on the tile's own ladder."""

    size: int
    """Bytes of the model."""
    saliency: Floats
    """From 0 to 1, like `motion`."""
    motion: Floats
    scaled: Floats
    """The level of the tiny picture, plainly scaled. The lowest quality is 1, and a missing tile 0."""
    rebuilt: Floats
    half_scaled: Floats
    """[tile, quality]: the levels of half-size tiles."""
    half_rebuilt: Floats
    psnr: Floats | None = None
    """Of the rebuilt luma. Only version 1 states it."""

    def attributes(self) -> dict[str, str]:
        lists = {
            "saliency": self.saliency.round(1),
            "motion": self.motion.round(1),
            "scaled": self.scaled,
            "halfScaled": self.half_scaled,
            "halfRebuilt": self.half_rebuilt,
        }
        texts = {name: " ".join(f"{each:.3g}" for each in values.flat) for name, values in lists.items()}
        return {"size": str(self.size), **texts}

    @classmethod
    def read(cls, attributes: Mapping[str, str], tiles: int, half_qualities: int) -> Self:
        """Version 1 has no half-size qualities."""

        def numbers(name: str, *shape: int) -> Floats:
            values = np.array(attributes[name].split(), float).reshape(tiles, *shape)
            if not np.isfinite(values).all() or values.min() < 0:
                raise ValueError
            return values

        size, saliency, motion, scaled = int(attributes["size"]), *map(numbers, ("saliency", "motion", "scaled"))
        if not half_qualities:
            none = np.zeros((tiles, 0))
            return cls(size, saliency, motion, scaled, numbers("rebuilt"), none, none, numbers("psnr"))
        halves = numbers("halfScaled", half_qualities), numbers("halfRebuilt", half_qualities)
        return cls(size, saliency, motion, scaled, scaled, *halves)


class SuperResolutionTracks(NamedTuple):
    period: TiledPeriod
    tiny: Track
    """All tiny tiles side by side, as one picture."""
    scale: int
    """Of the tiny picture."""
    halves: tuple[tuple[Track, ...], ...]
    """For each tile, its half-size tracks from the lowest quality up."""
    models: Track

    @classmethod
    def of(cls, period: TiledPeriod) -> Self | None:
        """None also for a later version, whose ordinary tiles can still be played."""
        tiny = period.extension_track(TINY_TILES)
        models = period.extension_track(MICRO_MODELS)
        if not (tiny and models and tiny.representation.extension and models.representation.extension):
            return None
        scale, version = tiny.representation.extension.value, models.representation.extension.value
        if version not in ("1", str(VERSION)) or scale not in map(str, SCALES):
            return None
        halves = tuple(_half_size_tracks(period, tile) for tile in range(len(period.layout)))
        if len({len(each) for each in halves}) > 1:
            raise ManifestError("the manifest's half-size tiles do not all have the same number of qualities")
        return cls(period, tiny, int(scale), halves, models)

    @property
    def model_scale(self) -> int:
        return HALF_SCALE if self.halves[0] else self.scale

    def model_index(self, segment_index: int) -> int:
        """Of the model that serves this segment of the tiles."""
        return self.models.segment_index_at(
            self.period.time_of(segment_index) + self.period.timing_track.duration(segment_index) / 2
        )

    def segments_served(self, segment_index: int) -> int:
        """By this segment's model, from this segment on."""
        model_index = self.model_index(segment_index)
        seconds = (
            self.models.start(model_index) + self.models.duration(model_index) - self.period.time_of(segment_index)
        )
        return max(
            1,
            min(
                round(seconds / self.period.segment_duration),
                self.period.timing_track.segment_indices.stop - segment_index,
            ),
        )

    def measures(self, segment_index: int) -> SegmentMeasures:
        part = self.models.representation.extension
        index = segment_index - self.period.timing_track.first_segment_index
        assert part
        try:
            return SegmentMeasures.read(part.entries[index], len(self.period.layout), len(self.halves[0]))
        except (LookupError, ValueError):
            raise ManifestError(f"the manifest's measures of segment {index + 1} are missing or damaged") from None


def _half_size_tracks(period: TiledPeriod, tile: int) -> tuple[Track, ...]:
    parts = ((track, track.representation.extension) for track in period.non_tile_tracks)
    return tuple(track for track, part in parts if part and (part.name, part.value) == (HALF_SIZE_TILE, str(tile)))
