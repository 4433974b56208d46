"""A YOLOX model on ONNX Runtime, for one flat picture at a time."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from host_system.errors import ViewaheadError
from host_system.files import read_bytes
from tiled_dash.geometry.sphere import Floats, Ints

_STRIDES = (8, 16, 32)
_USUAL_SIDE = 416
_COCO = (
    "person,bicycle,car,motorcycle,airplane,bus,train,truck,boat,traffic light,fire hydrant,stop sign,parking meter,"
    "bench,bird,cat,dog,horse,sheep,cow,elephant,bear,zebra,giraffe,backpack,umbrella,handbag,tie,suitcase,frisbee,"
    "skis,snowboard,sports ball,kite,baseball bat,baseball glove,skateboard,surfboard,tennis racket,bottle,wine glass,"
    "cup,fork,knife,spoon,bowl,banana,apple,sandwich,orange,broccoli,carrot,hot dog,pizza,donut,cake,chair,couch,"
    "potted plant,bed,dining table,toilet,tv,laptop,mouse,remote,keyboard,cell phone,microwave,oven,toaster,sink,"
    "refrigerator,book,clock,vase,scissors,teddy bear,hair drier,toothbrush"
)


class RawDetections(NamedTuple):
    corners: Floats
    """[box]: left, top, right and bottom, as shares of the picture."""
    scores: Floats
    classes: Ints


class Yolox:
    def __init__(self, model: Path) -> None:
        content, options = read_bytes(model), onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 4  # views are run side by side instead
        try:
            self._session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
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
        self.labels = names if columns - 5 == len(names) else [f"class {number}" for number in range(columns - 5)]

    def _run(self, picture: NDArray[np.uint8]) -> Floats:
        planes = np.ascontiguousarray(picture.transpose(2, 0, 1)[None, ::-1], np.float32)
        output: Floats = self._session.run(None, {self._input: planes})[0][0]
        return output

    def detect(self, picture: NDArray[np.uint8], threshold: float) -> RawDetections:
        """`picture` is RGB. Boxes that overlap are all given."""
        output = self._run(picture)
        likely = np.flatnonzero(output[:, 4] >= threshold)
        likely = likely[output[likely, 4] * output[likely, 5:].max(axis=1) >= threshold]
        output, cells = output[likely], self._cells[likely]
        centre = (output[:, :2] + cells[:, :2]) * cells[:, 2:]
        half = np.exp(output[:, 2:4]) * cells[:, 2:] / 2
        corners = np.clip(np.hstack([centre - half, centre + half]) / (self.size * 2), 0, 1)
        return RawDetections(corners, output[:, 4] * output[:, 5:].max(axis=1), output[:, 5:].argmax(axis=1))
