"""Fits the shipped predictor again, on the fitting videos' viewers 1 to 43 alone."""

from pathlib import Path
from typing import Any

import prediction.predictors.auto
from benchmarks.support import data
from host_system.files import write_atomically
from prediction.predictors.auto.fitting import fit_predictor
from prediction.predictors.auto.predictor import model_bytes
from viewahead.output import progress

_CREDIT = (
    "Fitted to viewers 1-43 of videos 1, 3, 4, 7 and 9 of Wu, Tan, Wang and Yang (MMSys 2017), "
    "with the object tracks of Park et al. (IEEE ISM 2020)."
)


def run(quick: bool) -> dict[str, Any]:
    """A quick run uses a few viewers and writes nothing."""
    footage = [data.training_video(video, 2 if quick else None) for video in data.FITTING_VIDEOS]
    with progress("Fitting", 1) as advance:
        content = model_bytes(fit_predictor(footage, advance), _CREDIT)
    if not quick:
        write_atomically(Path(prediction.predictors.auto.__file__).with_name("model.json"), content)
    return {"model_bytes": len(content), "written": not quick}
