"""The view stays as it is."""

from prediction.planning.predictor_interface import Rule, VideoContext, ViewQuery
from tiled_dash.geometry.sphere import Bools


def _same(context: VideoContext, query: ViewQuery, view: Bools) -> Bools:
    return view


SAME = Rule(_same)
