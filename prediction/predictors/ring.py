"""The view and the tiles around it."""

from prediction.planning.predictor_interface import Question, Rule, Scene
from tiled_dash.geometry.sphere import Bools


def _ring(scene: Scene, question: Question, view: Bools) -> Bools:
    around: Bools = view @ scene.period.layout.neighbours
    return around


RING = Rule(_ring)
