"""Object tracks from a video. The detector knows flat pictures, so it is shown views cut from the sphere."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from host_system.processes import cores
from media_prep.objects.boxes import Detection, merged, on_sphere
from media_prep.objects.tracker import Tracker
from media_prep.objects.yolox import Yolox
from media_prep.progress import Progress, unreported
from media_prep.source.video import Source
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import FieldOfView
from tracking_data.object_tracks import ObjectTrack

_FRAMES_PER_SECOND = 2
_LOWEST_SCORE = 0.25
_FOV = FieldOfView(90, 90)
# Neighbours on the horizon overlap by half, so whatever is under 45° wide is whole in one of them.
_CAMERAS = (
    *(Camera(yaw, 0, _FOV) for yaw in range(-180, 180, 45)),
    *(Camera(yaw, pitch, _FOV) for pitch in (-50, 50) for yaw in range(-180, 180, 90)),
)


class SphereDetector:
    def __init__(self, model: Path) -> None:
        self._model = Yolox(model)
        side = self._model.size[0]
        self.size = (4 * side, 2 * side)
        self._sources = {camera: camera.pixel_sources(self._model.size, self.size) for camera in _CAMERAS}

    def detections(self, picture: NDArray[np.uint8]) -> list[Detection]:
        with ThreadPoolExecutor(cores()) as pool:
            return merged([each for found in pool.map(partial(self._in_view, picture), _CAMERAS) for each in found])

    def _in_view(self, picture: NDArray[np.uint8], camera: Camera) -> list[Detection]:
        found = self._model.detect(picture.reshape(-1, 3).take(self._sources[camera], axis=0), _LOWEST_SCORE)
        labels = self._model.labels
        return merged([on_sphere(camera, box, labels[kind], score) for box, score, kind in zip(*found, strict=True)])

    def tracks(self, source: Source, progress: Progress = unreported) -> list[ObjectTrack]:
        tracker = Tracker()
        with progress("Finding objects", source.seconds) as advance:
            for number, picture in enumerate(source.pictures(_FRAMES_PER_SECOND, self.size)):
                tracker.add_frame(number / _FRAMES_PER_SECOND, self.detections(picture))
                advance(1 / _FRAMES_PER_SECOND)
        return tracker.tracks()
