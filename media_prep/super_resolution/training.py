"""Fitting a micro-model to a few segments. It is meant to overfit: it is never used on others."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

from host_system.processes import cores
from media_prep.super_resolution.model_file import CELL, LARGEST_WEIGHT, LEAK, MIDDLE, SPREAD, Layer, margin_of
from media_prep.super_resolution.soap import Soap
from super_resolution.manifest_tracks import HALF_SCALE
from tiled_dash.geometry.sphere import Pixels

# Three more layers gained under 0.1 dB, for twice the bytes and work. WebGL draws sixteen channels in one pass.
_CHANNELS, _KERNELS = 16, (3, 3, 3, 3, 1)
_PATCHES, _SIDE = 8, 48
_RATE, _WARM_UP = 0.01, 30
_ROUNDED_SHARE = 0.1  # of the steps, at the end, see the weights as the file will hold them


class Example(NamedTuple):
    """One tile at one quality in one segment. Both videos are [frame, row, column]."""

    small: Pixels
    original: Pixels
    weight: float
    """How often it is drawn, beside the others."""


def first_layers() -> list[Layer]:
    """The last is zero, so that training starts from the small picture itself."""
    random = np.random.default_rng(0)
    widths = [CELL**2, *[_CHANNELS] * (len(_KERNELS) - 1), (CELL * HALF_SCALE) ** 2]
    layers = [
        Layer(random.normal(0, given**-0.5 / kernel, (made, given, kernel, kernel)), np.zeros(made))
        for (given, made), kernel in zip(pairwise(widths), _KERNELS, strict=True)
    ]
    return [*layers[:-1], layers[-1]._replace(weights=0 * layers[-1].weights)]


def train(
    start: Sequence[Layer], examples: Sequence[Example], steps: int, seed: int, advance: Callable[[float], None]
) -> list[Layer]:
    torch.set_num_threads(max(1, min(4, cores() // 2)))  # on such small layers, more only wait for each other
    device = torch.accelerator.current_accelerator(check_available=True)
    layers = [
        [torch.tensor(each, dtype=torch.float32, device=device, requires_grad=True) for each in layer]
        for layer in start
    ]
    optimizers = [Soap(tensor) for layer in layers for tensor in layer]
    margin = margin_of(start)
    patches = _Patches(examples, margin, seed)
    for step in range(steps):
        small, large = (torch.from_numpy(each).to(device)[:, None].float() for each in patches.draw())
        flow = functional.pixel_unshuffle((small - MIDDLE) / SPREAD, CELL)
        rounded = step >= steps * (1 - _ROUNDED_SHARE)
        for number, (weights, biases) in enumerate(layers):
            flow = (functional.leaky_relu(flow, LEAK) if number else flow).contiguous(memory_format=torch.channels_last)
            flow = functional.conv2d(flow, _rounded(weights) if rounded else weights, biases)
        wanted = functional.pixel_unshuffle(large, HALF_SCALE) - small[..., margin:-margin, margin:-margin]
        torch.autograd.backward(functional.mse_loss(functional.pixel_shuffle(flow, CELL), wanted / SPREAD))
        for optimizer in optimizers:
            optimizer.step(_RATE * min(1, (step + 1) / _WARM_UP) * (1 - step / steps))
        advance(1)
    return [Layer(*(each.numpy(force=True) for each in layer)) for layer in layers]


def _rounded(weights: torch.Tensor) -> torch.Tensor:
    """Gradients pass through the rounding unchanged."""
    steps = weights.abs().amax(dim=(1, 2, 3), keepdim=True) / LARGEST_WEIGHT + 1e-12
    return weights + ((weights / steps).round() * steps - weights).detach()


class _Patches:
    def __init__(self, examples: Sequence[Example], margin: int, seed: int) -> None:
        self._examples = examples
        self._margin = margin
        self._random = np.random.default_rng(seed)
        weights = np.array([each.weight for each in examples])
        self._probabilities = weights / weights.sum()
        self._side = min(_SIDE, *(side for each in examples for side in each.small.shape[1:]))

    def draw(self) -> tuple[Pixels, Pixels]:
        drawn = self._random.choice(len(self._examples), _PATCHES, p=self._probabilities)
        small, large = zip(*(self._patch(self._examples[each]) for each in drawn), strict=True)
        return np.stack(small), np.stack(large)

    def _patch(self, example: Example) -> tuple[Pixels, Pixels]:
        frames, height, width = example.small.shape
        frame = self._random.integers(frames)
        top = self._start(height)
        left = self._start(width)
        margin, side = self._margin, self._side
        return (
            _square(example.small[frame], top - margin, left - margin, side + 2 * margin),
            _square(example.original[frame], top * HALF_SCALE, left * HALF_SCALE, side * HALF_SCALE),
        )

    def _start(self, length: int) -> int:
        """Drawn past the ends and pulled back, or a tile's edges would hardly be seen."""
        start = int(self._random.integers(-self._side // 2, length - self._side // 2))
        return min(max(0, start), length - self._side) // CELL * CELL


def _square(picture: Pixels, top: int, left: int, side: int) -> Pixels:
    """Beyond the picture its edge goes on, as in a player."""
    rows = picture[np.arange(top, top + side).clip(0, len(picture) - 1)]
    square: Pixels = rows.take(np.arange(left, left + side), axis=1, mode="clip")
    return square
