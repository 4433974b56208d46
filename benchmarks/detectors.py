"""DETR and YOLOX-Nano on frames of the real clips: what each is sure of, and its cost.

The clips have no true boxes. A detection counts as *fitting* if its label is of a kind that the clip holds, and else
as *invented*. The lists of kinds are model-labelled.
"""

import time
from collections import Counter
from itertools import islice
from typing import Any

from benchmarks.support import data
from media_prep.objects.default_model import detr_from_hub
from media_prep.objects.detection import SphereDetector
from media_prep.objects.flat_detector import FlatDetector
from media_prep.objects.yolox import Yolox
from media_prep.source.video import probe

_PEOPLE = {"person", "backpack", "handbag", "tie"}
_KINDS_BY_CLIP = {
    "ricoh_people_640x322_40s.mp4": _PEOPLE,
    "overpass_2048x1024_4s.mp4": _PEOPLE | {"car", "truck"},
    "tunnel_pano_1920x1080_7s.mp4": {"person"},
    # Neither model knows gorillas.
    "congo_stereo_tb_1920x1080_10s.mp4": {"bear", "cow", "dog", "elephant", "horse", "person", "sheep"},
}


def run(quick: bool) -> dict[str, Any]:
    models: dict[str, FlatDetector] = {
        "detr": detr_from_hub(),
        "yolox_nano": Yolox(data.data_folder() / "models/yolox_nano.onnx"),
    }
    return {name: _score(model, 3 if quick else 10) for name, model in models.items()}


def _score(model: FlatDetector, frames: int) -> dict[str, Any]:
    """`frames` of each clip, evenly spread."""
    detector, spent, counts = SphereDetector(model), [], {}
    for clip, kinds in _KINDS_BY_CLIP.items():
        source, labels = probe(data.data_folder() / "video" / clip), Counter[str]()
        for picture in islice(source.pictures(frames / source.seconds, detector.size), frames):
            began = time.process_time()
            labels.update(each.label for each in detector.detections(picture) if each.score >= model.sure_score)
            spent.append(time.process_time() - began)
        fitting = sum(labels[kind] for kind in kinds)
        counts[clip] = {"fitting": fitting, "invented": labels.total() - fitting, "labels": dict(labels)}
    return {"frames": len(spent), "cpu_seconds_per_frame": sum(spent) / len(spent), "clips": counts}
