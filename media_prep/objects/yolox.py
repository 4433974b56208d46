"""A YOLOX model on ONNX Runtime, for one flat picture at a time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from host_system.errors import ViewaheadError
from host_system.files import read_bytes
from media_prep.objects.flat_detector import RawDetections, session_of
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import FieldOfView, Floats

_STRIDES = (8, 16, 32)
_USUAL_SIDE = 416
_FOV = FieldOfView(90, 90)
_LOWEST_SCORE = 0.25
_COCO = (
    "person,bicycle,car,motorcycle,airplane,bus,train,truck,boat,traffic light,fire hydrant,stop sign,parking meter,"
    "bench,bird,cat,dog,horse,sheep,cow,elephant,bear,zebra,giraffe,backpack,umbrella,handbag,tie,suitcase,frisbee,"
    "skis,snowboard,sports ball,kite,baseball bat,baseball glove,skateboard,surfboard,tennis racket,bottle,wine glass,"
    "cup,fork,knife,spoon,bowl,banana,apple,sandwich,orange,broccoli,carrot,hot dog,pizza,donut,cake,chair,couch,"
    "potted plant,bed,dining table,toilet,tv,laptop,mouse,remote,keyboard,cell phone,microwave,oven,toaster,sink,"
    "refrigerator,book,clock,vase,scissors,teddy bear,hair drier,toothbrush"
)


class Yolox:
    # Neighbours on the horizon overlap by half, so whatever is under 45° wide is whole in one of them.
    views: Sequence[Camera] = (
        *(Camera(yaw, 0, _FOV) for yaw in range(-180, 180, 45)),
        *(Camera(yaw, pitch, _FOV) for pitch in (-50, 50) for yaw in range(-180, 180, 90)),
    )
    sure_score = 0.4

    def __init__(self, model: Path) -> None:
        content = read_bytes(model)
        try:
            self._session = session_of(content)
            (given,) = self._session.get_inputs()
            height, width = (side if isinstance(side, int) else _USUAL_SIDE for side in given.shape[2:])
            self._input, self.size = given.name, (width, height)
            cells = [(x, y, s) for s in _STRIDES for y in range(height // s) for x in range(width // s)]
            self._cells = np.array(cells, np.float32)
            rows, columns = self._run(np.zeros((height, width, 3), np.uint8)).shape
            if rows != len(cells) or columns < 6:
                raise ValueError
        except Exception:  # ONNX Runtime's errors have no common base
            raise ViewaheadError(f"{model} is not a YOLOX model in ONNX with raw output, such as 1×3549×85") from None
        names = _COCO.split(",")
        numbered = [f"class {number}" for number in range(columns - 5)]
        self.labels: Sequence[str] = names if len(names) == len(numbered) else numbered

    def _run(self, picture: NDArray[np.uint8]) -> Floats:
        planes = np.ascontiguousarray(picture.transpose(2, 0, 1)[None, ::-1], np.float32)
        output: Floats = self._session.run(None, {self._input: planes})[0][0]
        return output

    def detect(self, picture: NDArray[np.uint8]) -> RawDetections:
        output = self._run(picture)
        likely = np.flatnonzero(output[:, 4] >= _LOWEST_SCORE)
        likely = likely[output[likely, 4] * output[likely, 5:].max(axis=1) >= _LOWEST_SCORE]
        output, cells = output[likely], self._cells[likely]
        centre = (output[:, :2] + cells[:, :2]) * cells[:, 2:]
        half = np.exp(output[:, 2:4]) * cells[:, 2:] / 2
        corners = np.clip(np.hstack([centre - half, centre + half]) / (self.size * 2), 0, 1)
        return RawDetections(corners, output[:, 4] * output[:, 5:].max(axis=1), output[:, 5:].argmax(axis=1))
