"""SEAWARE's model as a predictor. Without side files, the view stays as it is."""

from prediction.planning.predictor_interface import Question, Rule, Scene
from prediction.views.crowd import gazes_of, views_of
from prediction.views.gaze import NO_GAZE, gaze_table
from tiled_dash.geometry.sphere import Bools, Floats


def _seaware(scene: Scene, question: Question, view: Bools) -> Floats | Bools:
    period = scene.period
    if scene.semantics is None or not view.any():
        return view
    ahead = [window.start * period.segment_duration for window in question.windows]
    # The VOSM grows with the viewers served: their views of the coming segments are added to the file's.
    segment_indices = range(question.segment_index, question.segment_index + 1 + round(question.windows[-1].end))
    present, served = gazes_of(scene.crowd, segment_indices) != NO_GAZE, []
    if present[1:].any():
        views = views_of(scene.crowd, segment_indices, gaze_table(period.layout)) & present[..., None]
        served = list(zip(map(period.time_of, segment_indices), views, strict=True))
    return scene.semantics.predict(period.layout, period.time_of(question.segment_index), view, ahead, served)


SEAWARE = Rule(_seaware)
