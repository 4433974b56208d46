"""How near a predictor's chances are to what viewers then saw: calibration, and SEAWARE's two measures."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from prediction.planning.jobs import ViewHistory, Window
from prediction.planning.predictor_interface import Predictor, VideoContext, ViewQuery
from prediction.predictors.auto.motion import HABIT_VIEWS
from tiled_dash.geometry.layout import unpack_tiles
from tiled_dash.geometry.sphere import Floats

HORIZONS = (1, 2, 5)
# The measures want a set of tiles, and a calibrated chance is never zero. Chosen on the fitting videos.
CUT = 0.33
_BINS = np.array([0, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 1.01])


@dataclass
class Accuracy:
    _sums: Floats = field(default_factory=lambda: np.zeros((len(HORIZONS), 3)))
    _bins: Floats = field(default_factory=lambda: np.zeros((3, len(_BINS) - 1)))

    def add(
        self, predictor: Predictor, context: VideoContext, first_segment_index: int, views: Sequence[int], starts: int
    ) -> None:
        """`views` holds one viewer's view at each segment. Predictions are made from the first `starts` of them."""
        windows = [Window(ahead, ahead) for ahead in HORIZONS]
        positions = [at for at in range(min(starts, len(views) - HORIZONS[-1])) if views[at]]
        if not positions:
            return
        histories = ([view for view in views[max(0, at + 1 - HABIT_VIEWS) : at + 1][::-1] if view] for at in positions)
        queries = [
            ViewQuery(first_segment_index + at, ViewHistory.of_views(each), windows)
            for at, each in zip(positions, histories, strict=True)
        ]
        chances = np.array(predictor.predict(context, queries))
        truth = unpack_tiles(views, chances.shape[-1])[np.add.outer(positions, HORIZONS)]
        named = chances if predictor.eager else (chances >= np.minimum(CUT, chances.max(-1, keepdims=True))) * chances
        viewed = np.maximum(1, truth.sum(axis=-1, keepdims=True))
        precision = np.minimum(named / np.maximum(1e-9, named.sum(axis=-1, keepdims=True)), truth / viewed).sum(axis=-1)
        error = ((named == 0) * truth / viewed).sum(axis=-1)
        self._sums += np.stack([precision, error, truth.any(axis=-1)], axis=-1).sum(axis=0)
        self._bins += [
            np.histogram(chances, _BINS, weights=each)[0] for each in (None, chances.astype(float), truth * 1.0)
        ]

    def measures(self) -> dict[str, dict[str, float]]:
        return {
            f"k{ahead}": {"precision": precision / count, "error": error / count}
            for ahead, (precision, error, count) in zip(HORIZONS, self._sums.tolist(), strict=True)
            if count
        }

    def calibration(self) -> list[dict[str, float]]:
        return [
            {"predicted": predicted / count, "observed": observed / count, "tiles": int(count)}
            for count, predicted, observed in self._bins.T.tolist()
            if count
        ]
