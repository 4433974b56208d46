"""Running the models while the video plays, always on the tile that now promises most."""

import asyncio
from collections.abc import Callable, Sequence

import numpy as np

from host_system.errors import ViewaheadError
from tile_player.super_resolution.segment import Generation, Segment
from tiled_dash.geometry.sphere import Floats

_LEAST_CHANCE = 0.002  # of the view; for less, the battery is spared
_IDLE_SECONDS = 0.02
_MEMORY = 0.3  # weight of the newest run in the compute rate


class Generator:
    def __init__(self, position: Callable[[], float], chances: Callable[[Segment], Floats]) -> None:
        self._position, self._chances = position, chances
        self.seconds_per_pixel = 0.0
        """As measured; 0 before the first run."""
        self.broken_models = 0

    def work(self, segment: Segment, frames: int) -> Floats:
        """Seconds for this many frames of each tile."""
        seconds: Floats = np.maximum(1e-6, segment.tile_pixels * frames * self.seconds_per_pixel)
        return seconds

    async def run(self, held: Sequence[Segment]) -> None:
        """`held` changes as the video plays. The plan is made again after each tile, from the head's newest pose."""
        while True:
            if not await self.generate_best(held):
                await asyncio.sleep(_IDLE_SECONDS)

    async def generate_best(self, held: Sequence[Segment]) -> bool:
        bids = [self._bid(each) for each in held if each.model.loaded and (each.halves or each.tiny)]
        gain, segment, tile, first = max(bids, key=lambda bid: bid[0], default=(0.0, None, 0, 0))
        if not (gain and segment and (model := segment.model.loaded) and (small := segment.small_tile(tile))):
            return False
        clock = asyncio.get_running_loop().time
        began = clock()
        try:
            source = await asyncio.to_thread(lambda: small.download.frames)
        except ViewaheadError:
            if not segment.halves.pop(tile, None):
                segment.tiny = None
            return True
        first = min(first, len(source) - 1)
        try:
            frames = await asyncio.to_thread(model.rebuilt, source[first:], small.area)
        except ViewaheadError:
            segment.model.loaded, self.broken_models = None, self.broken_models + 1
            return True
        segment.generations[tile] = Generation(clock(), small.rebuilt_level, first, frames)
        newest = (clock() - began) / frames.size
        self.seconds_per_pixel += (newest - self.seconds_per_pixel) * (_MEMORY if self.seconds_per_pixel else 1)
        return True

    def _bid(self, segment: Segment) -> tuple[float, Segment, int, int]:
        """The gain for each second of work, the tile, and the first frame that is not yet past."""
        count, played = segment.frames, (self._position() - segment.start) / segment.length
        first = int(max(0, played) * count)
        levels_gained = segment.gains_from_generating()
        if first >= count or not levels_gained.any():
            return 0.0, segment, 0, 0
        work, chances = self.work(segment, count - first), self._chances(segment)
        shown = np.clip(1 - played - work / segment.length, 0, 1)
        gains = levels_gained * chances * (chances >= _LEAST_CHANCE) * shown / work
        return float(gains.max()), segment, int(gains.argmax()), first
