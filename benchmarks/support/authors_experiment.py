"""SEAWARE's own experiment on 4×4 tiles, a layout that the shipped model was not fitted on."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.support.data import data_folder
from prediction.offline.accuracy import Accuracy
from prediction.offline.reference_video import reference_video
from prediction.planning.predictor_interface import VideoContext
from prediction.predictors.auto.predictor import AUTO
from prediction.predictors.same import SAME
from prediction.predictors.seaware.model import Semantics
from prediction.predictors.seaware.predictor import SEAWARE
from prediction.predictors.seaware.sfd import Footprint, Footprints, Sfd
from prediction.predictors.seaware.vosm import vosm_from_views
from prediction.views.crowd import Crowd
from prediction.views.gaze import ViewEvidence, gaze_table
from tiled_dash.geometry.layout import Layout, pack_tiles
from tiled_dash.geometry.sphere import Bools

_LAYOUT = Layout.grid(4, 4)


class _TiledSfd(Sfd):
    """The authors stored footprints, not boxes."""

    stored: Bools

    def footprints(self, layout: Layout) -> Footprints:
        def in_segment(segment: int) -> Footprint:
            covered = self.stored[:, min(segment, self.stored.shape[1] - 1)]
            present = np.flatnonzero(covered.any(axis=1))
            return Footprint(present, covered[present])

        return in_segment


def scores(
    videos: Sequence[int] = range(1, 10), learn: range = range(43), test: range = range(43, 48)
) -> dict[str, Any]:
    """Precision and error of each predictor, as the mean over the videos."""
    by_video = [_video_scores(video, learn, test) for video in videos]
    return {
        name: {
            k: {measure: float(np.mean([each[name][k][measure] for each in by_video])) for measure in pair}
            for k, pair in own.items()
        }
        for name, own in by_video[0].items()
    }


def _video_scores(video: int, learn: range, test: range) -> dict[str, dict[str, dict[str, float]]]:
    with np.load(data_folder() / f"seaware-reference/video{video}.npz") as stored:
        viewed, sfd = stored["viewed"] > 0, _TiledSfd(1.0, ())
        sfd.stored = stored["sfd"] > 0
    views = [[pack_tiles(view) for view in own] for own in viewed]
    crowd = Crowd()
    for viewer in learn:
        slot = crowd.admit()
        for segment_index, view in enumerate(views[viewer]):
            if view:
                crowd.record(
                    slot, segment_index, gaze_table(_LAYOUT).belief(ViewEvidence(view, view)).gaze, view, len(_LAYOUT)
                )
    known = ((viewer, segment, view) for viewer in learn for segment, view in enumerate(viewed[viewer]))
    semantics = Semantics(sfd, vosm_from_views(sfd.footprints(_LAYOUT), known))
    period, results = reference_video(viewed.shape[1], _LAYOUT).periods[0], {}
    for name, predictor, context in (
        ("same", SAME, VideoContext(period)),
        ("seaware", SEAWARE, VideoContext(period, semantics)),
        ("auto", AUTO, VideoContext(period, semantics, crowd.rows)),
    ):
        accuracy = Accuracy()
        for viewer in test:
            accuracy.add(predictor, context, 0, views[viewer], viewed.shape[1] - 11)
        results[name] = accuracy.measures()
    return results
