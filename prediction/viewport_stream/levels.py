"""The bitrate of the next ten frames, by the QoE of Zhang et al. (WWW 2021) over five such chunks."""

from itertools import product

import numpy as np

from tiled_dash.geometry.sphere import Floats
from viewport_stream.cube import CubeMap

CHUNK_FRAMES = 10

_OF_TOP = np.array([8, 12, 20, 32, 48]) / 48
_SHARE_OF_SOURCE = 0.2  # about the share of the sphere that a view takes
_LEAST_BITS_PER_PIXEL = 0.053  # the paper's top level. A still scene needs bits too, when the head turns
_STEPS, _USABLE, _OVERRUN_WEIGHT, _SWITCH_WEIGHT = 5, 0.9, 5, 0.5  # the paper's N, η, w_s and w_i
_PLANS = np.array(list(product(range(1, len(_OF_TOP) + 1), repeat=_STEPS)))
_SUMS, _SWITCHES = _PLANS.sum(axis=1), np.abs(np.diff(_PLANS)).sum(axis=1)


class BitrateLevels:
    def __init__(self, top_bitrate: float, panorama_bitrate: float) -> None:
        self.bitrates: Floats = _OF_TOP * top_bitrate
        # The paper bounds only the plan's mean. With no buffer to draw on, each of its beginnings must fit too.
        means = np.cumsum(self.bitrates[_PLANS - 1], axis=1) / np.arange(1, _STEPS + 1)
        self._needs = means.max(axis=1) + panorama_bitrate

    @classmethod
    def for_cube(cls, cube: CubeMap) -> "BitrateLevels":
        source = sum(tile.representation.bandwidth for tile in cube.tiles)
        top = max(_SHARE_OF_SOURCE * source, _LEAST_BITS_PER_PIXEL * cube.pixels / 4 * cube.frame_rate)
        return cls(top, cube.panorama.representation.bandwidth)

    def choose(self, bandwidth: float, hrr: float, current: int) -> int:
        """From 1. `hrr` is the share of the view that has lately been in high resolution."""
        overruns = self._needs > _USABLE * bandwidth
        if overruns.all():
            return 1
        temporal = hrr * (_SWITCHES + np.abs(_PLANS[:, 0] - current)) / _STEPS
        spatial = (0.5 - abs(0.5 - hrr)) * _SUMS
        qoe = hrr * _SUMS / _STEPS - _OVERRUN_WEIGHT * overruns - _SWITCH_WEIGHT * (temporal + spatial)
        return int(_PLANS[qoe.argmax(), 0])
