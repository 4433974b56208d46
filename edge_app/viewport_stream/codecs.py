"""FFmpeg's decoders and encoders: NVIDIA's where a device has them, else those in software."""

import logging
import math
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import av
from av.codec.hwaccel import HWAccel

from host_system.errors import ViewaheadError
from host_system.processes import cores
from tiled_dash.pictures import decoded

log = logging.getLogger(__name__)

# At the top level. It bounds a frame's size, and how long frames stay large after the bitrate falls.
_BUFFER_FRAMES = 2.4
_FINEST = 20  # quantiser. Finer, a frame would mostly copy the source's own artefacts more exactly
_X264_PARAMETERS = "scenecut=0:aq-mode=0:weightp=0:partitions=i8x8:qpstep=10"
_NEVER = 2**30  # frames between key frames: the connection loses nothing
_DECODED_PER_THREAD = 2**22  # pixels
_ENCODED_PER_THREAD = 2**21  # pixels. One thread does for 4K, where two take a quarter more CPU time


def devices() -> list[str]:
    """As CUDA numbers them."""
    return [str(number) for number, _ in enumerate(Path("/dev").glob("nvidia[0-9]*"))]


def decoding_threads(pixels: int) -> int:
    """How many of a cube's tiles to decode at once."""
    return _threads(pixels / _DECODED_PER_THREAD, cores())


class Decoder:
    def __init__(self, tile: int, pixels: int) -> None:
        found = devices()
        self.device = found[tile % len(found)] if found else None
        self._threads = _threads(pixels / _DECODED_PER_THREAD, cores() // 2)

    def frames(self, initialization: bytes, segment: bytes) -> Iterator[av.VideoFrame]:
        given = 0
        if self.device is not None:
            try:
                for frame in decoded(initialization, segment, hardware=HWAccel("cuda", self.device)):
                    yield frame.reformat(format="yuv420p")
                    given += 1
                return
            except (ViewaheadError, RuntimeError) as error:
                log.warning("NVDEC on device %s failed (%s); decoding in software", self.device, error)
                self.device = None
        for number, frame in enumerate(decoded(initialization, segment, self._threads)):
            if number >= given:
                yield frame.reformat(format="yuv420p")


class Encoder:
    """H.264 that holds no frame back, and whose bitrate may change at any frame."""

    def __init__(self, like: av.VideoFrame, size: tuple[int, int], frame_rate: float, top_bitrate: float) -> None:
        # x264 changes its bitrate on the way only if it was opened at a constant one.
        rate = {"maxrate": str(round(top_bitrate)), "bufsize": str(round(top_bitrate * _BUFFER_FRAMES / frame_rate))}
        nvenc = {"preset": "p3", "tune": "ull", "rc": "cbr", "zerolatency": "1", "delay": "0"}
        # On packed frames this is both faster and more faithful than `veryfast` with its adaptive quantiser.
        x264 = {"preset": "superfast", "tune": "zerolatency", "x264-params": _X264_PARAMETERS}
        choices = [("h264_nvenc", nvenc | {"gpu": device}) for device in devices()[-1:]] + [("libx264", x264)]
        for self.name, options in choices:
            try:
                context = av.CodecContext.create(self.name, "w")
                assert isinstance(context, av.VideoCodecContext)
                context.width, context.height, context.pix_fmt = *size, "yuv420p"
                context.framerate = Fraction(frame_rate).limit_denominator(1001)
                context.time_base, context.bit_rate = 1 / context.framerate, round(top_bitrate)
                context.gop_size, context.max_b_frames, context.qmin = _NEVER, 0, _FINEST
                context.thread_count = _threads(size[0] * size[1] / _ENCODED_PER_THREAD, cores())
                context.thread_type = "SLICE"
                for colour in ("colorspace", "color_range", "color_primaries", "color_trc"):
                    setattr(context, colour, getattr(like, colour))
                context.options = rate | options
                context.open()
                self._context, self._count = context, 0
                return
            except (av.FFmpegError, ValueError) as error:
                log.warning("%s cannot encode %d×%d: %s", self.name, *size, error)
        raise ViewaheadError(f"the edge has no H.264 encoder for {size[0]}×{size[1]}")

    def encode(self, frame: av.VideoFrame, bitrate: float) -> tuple[bytes, bool]:
        """And whether it is a key frame."""
        self._context.bit_rate = round(bitrate)
        frame.pts = self._count
        self._count = self._count + 1
        packets = self._context.encode(frame)
        return b"".join(map(bytes, packets)), any(packet.is_keyframe for packet in packets)


def _threads(wanted: float, most: int) -> int:
    return max(1, min(most, 16, math.ceil(wanted)))
