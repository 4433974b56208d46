"""Every predictor by name. Each is imported when used, so that reading settings needs no numpy."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from prediction.predictors.basic import Predictor

PREDICTORS = {
    "auto": "prediction.predictors.auto.predictor:AUTO",
    "seaware": "prediction.predictors.basic:SEAWARE",
    "same": "prediction.predictors.basic:SAME",
    "ring": "prediction.predictors.basic:RING",
    "everything": "prediction.predictors.basic:EVERYTHING",
    "none": None,
}


def load_predictor(name: str) -> "Predictor | None":
    place = PREDICTORS[name]
    return resolve_name(place) if place else None
