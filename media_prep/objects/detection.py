"""Object tracks from a video. A detector knows flat pictures, so it is shown views cut from the sphere."""

from concurrent.futures import ThreadPoolExecutor
from itertools import count, islice

from host_system.processes import cores
from media_prep.objects.boxes import Detection, merged, on_sphere
from media_prep.objects.flat_detector import FlatDetector
from media_prep.objects.tracker import Tracker
from media_prep.progress import Progress, unreported
from media_prep.source.video import Source
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import Pixels
from tracking_data.object_tracks import ObjectTrack

_FRAMES_PER_SECOND = 2


class SphereDetector:
    def __init__(self, model: FlatDetector) -> None:
        self._model = model
        half_turn = round(model.size[0] * 180 / model.views[0].fov.width)
        self.size = (2 * half_turn, half_turn)
        """Of the equirectangular pictures that it takes."""
        self._sources = {camera: camera.pixel_sources(model.size, self.size) for camera in model.views}

    def detections(self, picture: Pixels) -> list[Detection]:
        return merged([each for camera in self._model.views for each in self._in_view(picture, camera)])

    def _in_view(self, picture: Pixels, camera: Camera) -> list[Detection]:
        found = self._model.detect(picture.reshape(-1, 3).take(self._sources[camera], axis=0))
        labels = self._model.labels
        return merged([on_sphere(camera, box, labels[kind], score) for box, score, kind in zip(*found, strict=True)])

    def tracks(self, source: Source, progress: Progress = unreported) -> list[ObjectTrack]:
        tracker, times = Tracker(self._model.sure_score), count(0, 1 / _FRAMES_PER_SECOND)
        pictures = source.pictures(_FRAMES_PER_SECOND, self.size)
        with progress("Finding objects", source.seconds) as advance, ThreadPoolExecutor(cores()) as pool:
            while some := list(islice(pictures, cores())):
                for found in pool.map(self.detections, some):
                    tracker.add_frame(next(times), found)
                    advance(1 / _FRAMES_PER_SECOND)
        return tracker.tracks()
