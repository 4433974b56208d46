"""From a small picture to one tile's luma, by a micro-model or by plain scaling."""

import numpy as np
import onnxruntime
from PIL import Image

from host_system.errors import ViewaheadError
from tiled_dash.geometry.sphere import Pixels

Area = tuple[int, int, int, int]
"""x, y, width and height, in pixels of the full picture."""

_PROBE = 32  # pixels a side
_CELL = 2  # a model may take its picture in squares of this many pixels a side
_LARGEST_MODEL = 2**20
_PIXELS_AT_ONCE = 2**15  # of the tiny picture; the layers then stay in the processor's cache
_ACCELERATORS = ("CUDA", "ROCM", "Dml", "CoreML", "OpenVINO")


class MicroModel:
    def __init__(self, content: bytes, scale: int) -> None:
        options, self._scale = onnxruntime.SessionOptions(), scale
        options.intra_op_num_threads, options.log_severity_level = 1, 4
        wanted = [f"{name}ExecutionProvider" for name in (*_ACCELERATORS, "CPU")]
        try:
            if len(content) > _LARGEST_MODEL:
                raise ValueError
            found = [name for name in wanted if name in onnxruntime.get_available_providers()]
            self._session = onnxruntime.InferenceSession(content, options, providers=found)
            _, height, width = self._run(np.full((1, _PROBE, _PROBE), 128, np.uint8)).shape
            self._margin, rest = divmod(_PROBE * scale - width, 2 * scale)
            if rest or height != width or self._margin < 0:
                raise ValueError
        except Exception:  # the runtime's own errors have no base class of their own
            raise ViewaheadError(f"not a micro-model that enlarges {scale} times") from None

    def _run(self, windows: Pixels) -> Pixels:
        (large,) = self._session.run(None, {"tiny": windows[:, None].astype(np.float32)})
        if not np.isfinite(large.sum()):
            raise ViewaheadError("the micro-model gives no numbers")
        rounded: Pixels = (large[:, 0].clip(0, 255) + 0.5).astype(np.uint8)
        return rounded

    def rebuilt(self, tiny: Pixels, area: Area) -> Pixels:
        """[frame, row, column]. The model sees a margin around the area: what the picture has there, or its edge."""
        x, y, width, height = area
        block = _CELL * self._scale
        rows, columns = (
            np.arange(start // block * _CELL - self._margin, -(-(start + length) // block) * _CELL + self._margin)
            for start, length in ((y, height), (x, width))
        )
        windows = tiny.take(rows, axis=1, mode="clip").take(columns, axis=2, mode="clip")
        count = max(1, _PIXELS_AT_ONCE // windows[0].size)
        large = np.concatenate([self._run(windows[at : at + count]) for at in range(0, len(windows), count)])
        return large[:, y % block :, x % block :][:, :height, :width]


def scaled(tiny: Pixels, area: Area, scale: int) -> Pixels:
    """[frame, row, column], bicubically."""
    x, y, width, height = area
    box = (x / scale, y / scale, (x + width) / scale, (y + height) / scale)
    return np.array([Image.fromarray(frame).resize((width, height), Image.Resampling.BICUBIC, box) for frame in tiny])
