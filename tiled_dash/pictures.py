"""Decoding segments in this process, by PyAV, and comparing pictures."""

import io
from collections.abc import Callable, Iterator
from itertools import islice
from typing import TypeAlias

import av
import numpy as np
from av.codec.hwaccel import HWAccel

from host_system.errors import ViewaheadError
from tiled_dash.geometry.sphere import Floats, Pixels

Original: TypeAlias = Callable[[float, tuple[int, int]], Pixels]
"""The luma of the source's frame that shows at this second, at this size."""

_LEAST_ERROR = 1 / 12  # that of rounding, so that equal pictures have a finite PSNR


def planes_of(frame: av.VideoFrame) -> list[Pixels]:
    """Views of the frame's own memory."""
    return [
        np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, plane.line_size)[:, : plane.width]
        for plane in frame.planes
    ]


def decoded(
    initialization: bytes, segment: bytes, threads: int = 1, hardware: HWAccel | None = None
) -> Iterator[av.VideoFrame]:
    try:
        # Left to itself, opening decodes seven frames, only to learn what the header says.
        file = io.BytesIO(initialization + segment)
        unprobed = {"skip_frame": "all"}
        with av.open(file, "r", format="mp4", options=unprobed, hwaccel=hardware) as container:
            stream = container.streams.video[0]
            stream.codec_context.options = {}
            stream.codec_context.skip_frame = "DEFAULT"
            stream.codec_context.thread_count, stream.codec_context.thread_type = threads, "AUTO"
            yield from container.decode(stream)
    except (av.FFmpegError, IndexError) as error:
        raise ViewaheadError(f"a segment cannot be decoded: {getattr(error, 'strerror', 'it has no video')}") from None


def decoded_luma(initialization: bytes, segment: bytes, most: int | None = None) -> Pixels:
    """[frame, row, column]"""
    if not (frames := [planes_of(frame)[0].copy() for frame in islice(decoded(initialization, segment), most)]):
        raise ViewaheadError("a segment cannot be decoded: it has no pictures")
    return np.stack(frames)


def psnr(one: Pixels, other: Pixels) -> float:
    error = np.square(np.subtract(one, other, dtype=np.float32)).mean()
    return float(10 * np.log10(255**2 / max(float(error), _LEAST_ERROR)))


def ssim(one: Pixels, other: Pixels) -> float:
    """Of Wang et al. (2004), over 8×8 windows that are four pixels apart, as FFmpeg takes it."""

    def means(values: Floats) -> Floats:
        rows, columns = (side // 4 for side in values.shape)
        cells = values[: 4 * rows, : 4 * columns].reshape(rows, 4, columns, 4).mean(axis=(1, 3))
        windows: Floats = (cells[1:, 1:] + cells[:-1, 1:] + cells[1:, :-1] + cells[:-1, :-1]) / 4
        return windows

    x = one.astype(float)
    y = other.astype(float)
    dark, flat = (255 * np.array([0.01, 0.03])) ** 2
    product, squares = means(x) * means(y), means(x) ** 2 + means(y) ** 2
    structure = (2 * (means(x * y) - product) + flat) / (means(x * x + y * y) - squares + flat)
    return float(((2 * product + dark) / (squares + dark) * structure).mean())
