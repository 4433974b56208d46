"""What the detectors of flat pictures have in common."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import onnxruntime

from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import Floats, Ints, Pixels


class RawDetections(NamedTuple):
    corners: Floats
    """[box]: left, top, right and bottom, as shares of the picture."""
    scores: Floats
    classes: Ints


class FlatDetector(Protocol):
    views: Sequence[Camera]
    """How it is best shown the sphere. They overlap, and all have one field of view."""
    size: tuple[int, int]
    labels: Sequence[str]
    sure_score: float
    """A fainter detection may continue a track, but starts none."""

    def detect(self, picture: Pixels) -> RawDetections:
        """`picture` is RGB, of the detector's size. Boxes that overlap may all be given."""


def session_of(model: bytes) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4  # frames are run side by side instead
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
