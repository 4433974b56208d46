"""The cube's tiles. All are fetched a segment ahead, but a tile is decoded only while a view needs it."""

import math
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import islice

import av

from edge_app.viewport_stream.codecs import Decoder, decoding_threads
from host_system.errors import ViewaheadError
from tiled_dash.video import INITIALIZATION, Track
from viewport_stream.cube import CubeMap

_FETCHES_AT_ONCE = 24  # a segment of every tile, so that a cold cache costs one trip to the origin

Fetch = Callable[[Track, int], bytes]


class Tiles:
    """For one thread to call."""

    def __init__(self, cube: CubeMap, fetch: Fetch) -> None:
        self._cube, self._fetch = cube, fetch
        self._readers = [_Reader(cube, number) for number in range(len(cube.tiles))]
        self._fetching = ThreadPoolExecutor(_FETCHES_AT_ONCE, "fetch")
        self._decoding = ThreadPoolExecutor(decoding_threads(cube.pixels), "decode")
        self._segments: dict[int, list[Future[bytes]]] = {}
        """By segment, for each tile."""
        self._begun: dict[int, Future[av.VideoFrame]] = {}
        self._begun_frame: int | None = None

    @property
    def in_hardware(self) -> bool:
        return all(reader.decoder.device for reader in self._readers)

    def begin(self, frame: int, tiles: Collection[int]) -> None:
        """Sets these tiles of the frame decoding."""
        segment_index = self._cube.segment_index_of(frame)
        if frame != self._begun_frame:
            wait(self._begun.values())  # a reader takes one frame at a time
            self._begun, self._begun_frame = {}, frame
            self._hold_segments(frame)
        for tile in set(tiles).difference(self._begun):
            segments = self._segments[INITIALIZATION][tile], self._segments[segment_index][tile]
            self._begun[tile] = self._decoding.submit(self._readers[tile].read, frame, *segments)

    def decoded(self, frame: int, tiles: Collection[int]) -> dict[int, av.VideoFrame]:
        """Waits for them. A tile that was not in use is decoded from its segment's key frame on."""
        self.begin(frame, tiles)
        return {tile: self._begun[tile].result() for tile in tiles}

    def close(self) -> None:
        for pool in (self._fetching, self._decoding):
            pool.shutdown(wait=False, cancel_futures=True)

    def _hold_segments(self, frame: int) -> None:
        cube, segment_index = self._cube, self._cube.segment_index_of(frame)
        wanted = {INITIALIZATION: len(cube.tiles), segment_index: len(cube.tiles)}
        if (frames := cube.frames_of(segment_index)).stop < cube.frames:
            # The next are asked for over the first half of this one. All at once, they would hold up a frame.
            wanted[segment_index + 1] = math.ceil(2 * len(cube.tiles) * (frame + 1 - frames.start) / len(frames))
        for passed in self._segments.keys() - wanted:
            for segment in self._segments.pop(passed):
                segment.cancel()
        for each, count in wanted.items():
            segments = self._segments.setdefault(each, [])
            segments += [self._fetching.submit(self._fetch, tile, each) for tile in cube.tiles[len(segments) : count]]


class _Reader:
    """One tile's decoder, and how far it has got."""

    def __init__(self, cube: CubeMap, number: int) -> None:
        self._cube, self._described = cube, cube.tiles[number].representation
        self.decoder = Decoder(number, cube.pixels // len(cube.tiles))
        self._frames: Iterator[av.VideoFrame] = iter(())
        self._coming = range(0)
        """The numbers of those frames."""

    def read(self, frame: int, initialization: Future[bytes], segment: Future[bytes]) -> av.VideoFrame:
        segment_index = self._cube.segment_index_of(frame)
        if frame not in self._coming:
            self._frames = self.decoder.frames(initialization.result(), segment.result())
            self._coming = self._cube.frames_of(segment_index)
        decoded = next(islice(self._frames, frame - self._coming.start, None), None)
        self._coming = range(frame + 1, self._coming.stop)
        if decoded is None or (decoded.width, decoded.height) != (self._described.width, self._described.height):
            raise ViewaheadError(f"segment {segment_index + 1} of the cube map is not what the manifest says")
        return decoded
