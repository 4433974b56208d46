"""DETR on ONNX Runtime, for one flat picture at a time."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from safetensors.numpy import load_file

from media_prep.objects.detr_graph import INPUT, detr_model
from media_prep.objects.flat_detector import RawDetections, session_of
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import FieldOfView, Floats, Pixels, to_vector

_SIZE, _FOV = (896, 576), FieldOfView(210, 135)
_LOWEST_SCORE = 0.7
_MEAN, _DEVIATION = np.array([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]], np.float32) * 255  # ImageNet's colours


class _Panorama(Camera):
    """A part of the equirectangular picture as it is, which can be wider than a flat view."""

    def rays_at(self, across: ArrayLike, down: ArrayLike) -> Floats:
        yaw = self.yaw + (np.asarray(across) - 0.5) * self.fov.width
        return to_vector(yaw, self.pitch + (0.5 - np.asarray(down)) * self.fov.height)


class Detr:
    # It learned from pictures that nearly all have an object, so in a narrow view of a wall or the sky it invents one.
    views: Sequence[Camera] = (_Panorama(0, 0, _FOV), _Panorama(-180, 0, _FOV))
    sure_score = 0.9

    def __init__(self, config: Path, weights: Path) -> None:
        names = json.loads(config.read_bytes())["id2label"]
        self.labels: Sequence[str] = [names[str(number)] for number in range(len(names))]
        self.size = _SIZE
        self._session = session_of(detr_model(load_file(weights), _SIZE))

    def detect(self, picture: Pixels) -> RawDetections:
        planes = np.ascontiguousarray(((picture - _MEAN) / _DEVIATION).transpose(2, 0, 1)[None])
        chances, boxes = self._session.run(None, {INPUT: planes})
        chances = chances[:, :-1]  # the last is that of no object
        likely = chances.max(axis=1) >= _LOWEST_SCORE
        centre, half = boxes[likely, :2], boxes[likely, 2:] / 2
        corners = np.clip(np.hstack([centre - half, centre + half]), 0, 1)
        return RawDetections(corners, chances[likely].max(axis=1), chances[likely].argmax(axis=1))
