"""From the cube's tiles to one viewer's frames. The next frame is decoded while this one is encoded."""

from typing import NamedTuple

import av

from edge_app.viewport_stream.codecs import Encoder
from edge_app.viewport_stream.tiles import Fetch, Tiles
from prediction.viewport_stream.levels import BitrateLevels
from prediction.viewport_stream.sender import FrameOrder
from tiled_dash.pictures import planes_of
from viewport_stream.cube import CubeMap
from viewport_stream.messages import Picture
from viewport_stream.packing import pack
from viewport_stream.slots import Slots
from viewport_stream.tiling import HALVES, QUARTER_FACES


class _Cost(NamedTuple):
    pixels_per_core: float
    bytes_per_pixel: float


# As measured by `benchmarks viewport-stream`, with a little to spare.
_COSTS = {HALVES: _Cost(150e6, 33), QUARTER_FACES: _Cost(226e6, 8)}
_LEAST_BYTES = 300e6


def needs(cube: CubeMap) -> tuple[float, float]:
    """Cores, and bytes of memory."""
    cost = _COSTS[cube.tiling]
    return cube.pixels * cube.frame_rate / cost.pixels_per_core, _LEAST_BYTES + cube.pixels * cost.bytes_per_pixel


class Pipeline:
    """For one thread to call. No finished frame ever waits here, where its pose would grow stale."""

    def __init__(self, cube: CubeMap, fetch: Fetch) -> None:
        self._cube, self.levels = cube, BitrateLevels.for_cube(cube)
        self._tiles, self._slots = Tiles(cube, fetch), Slots()
        self._in_use = {0}
        """The last frame's tiles. Before the first, any one shows that the video can be decoded."""
        self._encoder: Encoder | None = None
        # One frame serves throughout: an empty slot then keeps its pixels, and costs the encoder nothing.
        self._packed = av.VideoFrame(*cube.packed_size, "yuv420p")
        for plane in planes_of(self._packed):
            plane[:] = 128

    @property
    def codecs(self) -> str:
        decoders = "NVDEC" if self._tiles.in_hardware else "software"
        return f"{decoders}, {self._encoder.name}" if self._encoder else decoders

    def ready(self, frame: int) -> Encoder:
        """Waits until the tiles in use are decoded as far as this frame."""
        decoded, cube = self._tiles.decoded(frame, self._in_use), self._cube
        if not self._encoder:
            like = next(iter(decoded.values()))
            self._encoder = Encoder(like, cube.packed_size, cube.frame_rate, self.levels.bitrates[-1])
        return self._encoder

    def picture(self, order: FrameOrder) -> Picture:
        cube, slots = self._cube, self._slots.assign(order.blocks, order.yaw)
        self._in_use = cube.tiling.tiles_of(order.blocks.tolist())
        encoder = self.ready(order.frame)
        planes = {tile: planes_of(frame) for tile, frame in self._tiles.decoded(order.frame, self._in_use).items()}
        for number, packed in enumerate(planes_of(self._packed)):
            pack(cube.tiling, {tile: own[number] for tile, own in planes.items()}, slots, packed)
        if not order.still:
            self._tiles.begin(min(order.frame + 1, cube.frames - 1), self._in_use)
        content, key = encoder.encode(self._packed, self.levels.bitrates[order.level - 1])
        return Picture(order.frame, order.level, key, slots, content)

    def close(self) -> None:
        self._tiles.close()
