"""Each thing that is known of a viewer moves the chances the way that it should."""

import numpy as np
import pytest

from prediction.offline.reference_video import GRID, reference_video
from prediction.offline.workloads import cold_visits
from prediction.planning.jobs import ViewHistory, ViewSample, Window
from prediction.planning.predictor_interface import VideoContext, ViewQuery
from prediction.predictors.auto.motion import VIEWER_COLUMNS
from prediction.predictors.auto.predictor import AUTO, Features
from prediction.views.crowd import Crowd
from prediction.views.gaze import ViewEvidence
from tests.support.objects import turning_head, walker
from tiled_dash.geometry.layout import pack_tiles
from tiled_dash.geometry.traces import HeadTrace

VIDEO = reference_video(40)
ALONE = VideoContext(VIDEO.periods[0])
TOP, BOTTOM, RIGHT = 2, 20, 10  # tiles just outside the view ahead


def history(*poses, apart=1.0):
    """The newest pose comes first, and they are this many segments apart."""
    views = [pack_tiles(GRID.visible(*pose)) for pose in poses]
    evidence = [ViewEvidence(view, view, pose=pose) for view, pose in zip(views, poses, strict=True)]
    return ViewHistory(views, 0, [ViewSample(-age * apart, each) for age, each in enumerate(evidence)])


STILL = history(*[(0, 0)] * 5)


def ask(known, ahead=1.0):
    return ViewQuery(20, known, [Window(ahead, ahead)])


def chances(known, ahead=1.0, context=ALONE):
    return AUTO.predict(context, [ask(known, ahead)])[0][0]


def with_crowd(trace):
    crowd = Crowd()
    for _ in range(20):
        crowd.add_trace(VIDEO, trace)
    return VideoContext(VIDEO.periods[0], None, crowd.rows)


def test_a_nod_is_expected_to_go_on():
    rising, falling = (chances(history((0, 0), (0, -step), (0, -2 * step), apart=0.3), 0.3) for step in (15, -15))
    assert rising[TOP] > falling[TOP]
    assert falling[BOTTOM] > rising[BOTTOM]


def test_the_network_is_told_pitch_with_up_positive_as_it_was_fitted():
    of_viewers = Features.of(ALONE, [ask(history((0, 30)))]).of_viewers
    assert of_viewers[VIEWER_COLUMNS["pitch"]].item() == pytest.approx(1, abs=0.2)


def test_a_postloaded_tile_is_likelier():
    assert chances(STILL._replace(postloaded=1 << RIGHT))[RIGHT] > chances(STILL)[RIGHT]


def test_only_seconds_count_however_long_the_segments_are():
    turning, longer = [(0, 0), (-20, 0), (-40, 0)], VideoContext(reference_video(80, GRID, 2.0).periods[0])
    assert chances(history(*turning, apart=0.5), 0.5, longer) == pytest.approx(chances(history(*turning)), abs=1e-4)


def test_the_crowd_is_looked_up_at_the_time_asked_about():
    turning_later = HeadTrace("", np.array([0, 23, 24, 40.0]), np.array([0, 0, 70, 70.0]), np.zeros(4))
    assert (
        chances(STILL, 6, with_crowd(turning_later))[RIGHT]
        > 1.5 * chances(STILL, 6, with_crowd(turning_head(0)))[RIGHT]
    )


def test_before_any_request_the_crowd_says_where_viewers_begin():
    guess = chances(ViewHistory.of_views([]), 0, with_crowd(turning_head(0, yaw=90)))
    assert guess[RIGHT] > 0.8 > 0.2 > guess[8]


def test_side_files_count_half_beside_a_crowd_of_four():
    (visit,) = cold_visits(VIDEO, [turning_head(0)], "stock", history=[turning_head(5)] * 4, objects=[walker(5)])
    video = visit.simulated_video
    alone, beside = (
        Features.of(VideoContext(VIDEO.periods[0], video.semantics, rows), [ask(STILL)]).of_objects
        for rows in ({}, video.crowd.rows)
    )
    assert alone.any()
    assert beside == pytest.approx(alone / 2, rel=0.01)


def test_a_batch_too_large_for_one_pass_answers_each_viewer():
    behind = history((180, 0))
    answers = AUTO.predict(ALONE, [ask(STILL)] * 200 + [ask(behind)])
    assert answers[-1][0] == pytest.approx(chances(behind), abs=1e-4)
