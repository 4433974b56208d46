"""Every tile: the most hits, at the most origin traffic."""

import numpy as np

from prediction.planning.predictor_interface import Question, Rule, Scene
from tiled_dash.geometry.sphere import Bools


def _everything(scene: Scene, question: Question, view: Bools) -> Bools:
    return np.ones_like(view)


EVERYTHING = Rule(_everything)
