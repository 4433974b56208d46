"""The view and the tiles around it."""

from prediction.planning.predictor_interface import Rule, VideoContext, ViewQuery
from tiled_dash.geometry.sphere import Bools


def _ring(context: VideoContext, query: ViewQuery, view: Bools) -> Bools:
    around: Bools = view @ context.period.layout.neighbours
    return around


RING = Rule(_ring)
