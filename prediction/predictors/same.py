"""The view stays as it is."""

from prediction.planning.predictor_interface import Question, Rule, Scene
from tiled_dash.geometry.sphere import Bools


def _same(scene: Scene, question: Question, view: Bools) -> Bools:
    return view


SAME = Rule(_same)
