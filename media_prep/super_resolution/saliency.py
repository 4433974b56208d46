"""What draws the eye: maps of saliency and of motion, as a figure for each tile."""

from collections.abc import Sequence

import numpy as np
from PIL import Image

from media_prep.source.projection import Area
from tiled_dash.geometry.sphere import Floats, Pixels

_MAP = (128, 64)
_CODING_NOISE = 1.0  # levels of luma by which a still picture flickers


def saliency_and_motion(frames: Pixels, areas: Sequence[Area], size: tuple[int, int]) -> tuple[Floats, Floats]:
    """Each from 0 to 1, which the strongest tile has."""
    small = np.array([Image.fromarray(frame).resize(_MAP, Image.Resampling.BOX) for frame in frames], float)
    change = np.maximum(0, np.abs(np.diff(small, axis=0)) - _CODING_NOISE).sum(axis=0)
    return _by_tile(_spectral_residual(small).mean(axis=0), areas, size), _by_tile(change, areas, size)


def _spectral_residual(frames: Floats) -> Floats:
    """Hou and Zhang (CVPR 2007): what is left of a picture when its spectrum's smooth trend is taken out."""
    # Mirrored, since the transform would take the step from pole to pole for an edge.
    spectrum = np.fft.fft2(np.concatenate([frames, frames[:, ::-1]], axis=1))
    level = np.log1p(np.abs(spectrum))
    trend = np.mean([np.roll(level, (down, across), (1, 2)) for down in (-1, 0, 1) for across in (-1, 0, 1)], axis=0)
    residual: Floats = np.abs(np.fft.ifft2(spectrum / np.exp(trend))) ** 2
    return residual[:, : frames.shape[1]]


def _by_tile(values: Floats, areas: Sequence[Area], size: tuple[int, int]) -> Floats:
    picture = Image.fromarray(values.astype(np.float32))
    across = _MAP[0] / size[0]
    down = _MAP[1] / size[1]
    boxes = [
        (x * across, y * down, min(_MAP[0], (x + w) * across), min(_MAP[1], (y + h) * down)) for x, y, w, h in areas
    ]
    means = np.array([picture.resize((1, 1), Image.Resampling.BOX, box).getpixel((0, 0)) for box in boxes], float)
    shares: Floats = means / (means.max() or 1)
    return shares
