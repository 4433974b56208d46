"""Every tile: the most hits, at the most origin traffic."""

import numpy as np

from prediction.planning.predictor_interface import Rule, VideoContext, ViewQuery
from tiled_dash.geometry.sphere import Bools


def _everything(context: VideoContext, query: ViewQuery, view: Bools) -> Bools:
    return np.ones_like(view)


EVERYTHING = Rule(_everything)
