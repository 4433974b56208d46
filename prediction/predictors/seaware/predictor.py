"""SEAWARE's model as a predictor. Without side files, the view stays as it is."""

from prediction.planning.predictor_interface import Rule, VideoContext, ViewQuery
from prediction.views.crowd import gazes_of, views_of
from prediction.views.gaze import NO_GAZE
from tiled_dash.geometry.sphere import Bools, Floats


def _seaware(context: VideoContext, query: ViewQuery, view: Bools) -> Floats | Bools:
    period = context.period
    if context.semantics is None or not view.any():
        return view
    ahead = [window.start * period.segment_duration for window in query.windows]
    # The VOSM grows with the viewers served: their views of the coming segments are added to the file's.
    segment_indices = range(query.segment_index, query.segment_index + 1 + round(query.windows[-1].end))
    present, served = gazes_of(context.crowd, segment_indices) != NO_GAZE, []
    if present[1:].any():
        views = views_of(context.crowd, segment_indices, period.layout) & present[..., None]
        served = list(zip(map(period.time_of, segment_indices), views, strict=True))
    return context.semantics.predict(period.layout, period.time_of(query.segment_index), view, ahead, served)


SEAWARE = Rule(_seaware)
