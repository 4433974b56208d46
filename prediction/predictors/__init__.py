"""Each module or package here is one value of `--predictor`.

`ring.py` defines `RING`; a package does so in its `predictor.py`. None is imported before it is used, so that reading
settings needs no numpy.
"""

from pkgutil import iter_modules, resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from prediction.planning.predictor_interface import Predictor

_MODULES = {name: f"{name}.predictor" if is_package else name for _, name, is_package in iter_modules(__path__)}
PREDICTORS = (*_MODULES, "none")


def load_predictor(name: str) -> "Predictor | None":
    return None if name == "none" else resolve_name(f"{__name__}.{_MODULES[name]}:{name.upper()}")
