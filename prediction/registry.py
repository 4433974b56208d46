"""Every predictor by name. Each is imported when used, so that reading settings needs no numpy."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from prediction.predictors import Predictor

PREDICTORS = {
    "auto": "prediction.auto.predictor:AUTO",
    "seaware": "prediction.predictors:SEAWARE",
    "same": "prediction.predictors:SAME",
    "ring": "prediction.predictors:RING",
    "everything": "prediction.predictors:EVERYTHING",
    "none": None,
}


def load_predictor(name: str) -> "Predictor | None":
    place = PREDICTORS[name]
    return resolve_name(place) if place else None
