from functools import cache

import numpy as np
import pytest

from benchmarks import side_files
from benchmarks.prediction import visits
from prediction.offline.evaluation import Evaluation, Trial
from prediction.offline.reference_video import GRID, reference_video
from prediction.offline.workloads import cold_visits
from prediction.planning.jobs import ViewHistory, Window
from prediction.planning.predictor_interface import VideoContext, ViewQuery
from prediction.predictors.auto.fitting import TrainingVideo, fit_to_objects, object_cases
from prediction.predictors.auto.predictor import AUTO, Auto, Features, model_bytes, read_model, shipped
from prediction.views.crowd import MOST_BYTES, Crowd
from tests.support.bench import Bench
from tests.support.manifests import grid, mpd, video_of
from tests.support.objects import turning_head, walker
from tiled_dash.geometry.layout import CUBE_MAP, Layout, pack_tiles
from tiled_dash.geometry.sphere import FieldOfView
from tiled_dash.geometry.traces import HeadTrace

VIDEO = reference_video(40)
FRONT = {8, 9, 14, 15}


def query(yaws, segment_index=20, ahead=(1,)):
    views = [pack_tiles(GRID.visible(yaw, 0)) for yaw in yaws]
    return ViewQuery(segment_index, ViewHistory.of_views(views), [Window(each, each) for each in ahead])


def chances(yaws, crowd=None):
    return AUTO.predict(VideoContext(VIDEO.periods[0], None, crowd.rows if crowd else {}), [query(yaws)])[0][0]


@cache
def held_out(player):
    return Evaluation(visits([2], player, 50))


def test_a_turn_is_expected_to_go_on_across_the_seam():
    ahead, behind = chances([180, 120, 60, 0])[[7, 10]]
    assert ahead > 1.5 * behind


def test_earlier_viewers_foretell_a_turn():
    crowd = Crowd()
    for _ in range(20):
        crowd.add_trace(VIDEO, HeadTrace("", np.array([0, 19, 20, 40.0]), np.array([0, 0, 70, 70.0]), np.zeros(4)))
    assert chances([0] * 5, crowd)[10] > max(0.4, 2 * chances([0] * 5)[10])


def with_side_files(history, objects):
    (visit,) = cold_visits(VIDEO, [turning_head(0)], "stock", history=history, objects=objects)
    return VideoContext(VIDEO.periods[0], visit.simulated_video.semantics)


def test_the_vosm_foretells_a_turn_to_an_object_and_one_away_from_all():
    turning = [HeadTrace("", np.array([0, 19, 20, 40.0]), np.array([0, 0, 150, 150.0]), np.zeros(4))] * 20
    ask, behind = [query([0] * 5, ahead=(3,))], 11
    for objects in ([walker(0, yaw=150, pitch=5)], [walker(0, yaw=0, pitch=5)]):
        told = AUTO.predict(with_side_files(turning, objects), ask)[0][0]
        staying = AUTO.predict(with_side_files([turning_head(0)] * 20, objects), ask)[0][0]
        assert told[behind] > 2 * staying[behind]


def test_before_any_request_the_vosm_says_where_viewers_begin():
    context = with_side_files([turning_head(0, yaw=90)] * 20, [walker(0, yaw=90, pitch=5)])
    (chances,) = AUTO.predict(context, [ViewQuery(0, ViewHistory.of_views([]), [Window(0, 0)])])[0]
    assert chances[10] > 0.8 > 0.1 > chances[7]


def test_side_files_pay_in_the_first_seconds_of_a_video_left_out_of_fitting(data):
    scores = side_files.score([2], AUTO, side_files.SITUATIONS["first seconds"], 50)
    assert scores["sfd_and_vosm"]["hit_rate"] > scores["motion"]["hit_rate"] + 0.05
    assert scores["sfd_and_vosm"]["overfetch"] < 0.5


def test_fitting_to_objects_changes_nothing_without_them():
    cases = object_cases(TrainingVideo([turning_head(5), turning_head(-5)], [walker(5)]))
    refitted = Auto(read_model(model_bytes(fit_to_objects(shipped(), cases), "")))
    plain, told = VideoContext(VIDEO.periods[0]), with_side_files([turning_head(5)], [walker(5)])
    ask = [query([0, 30])]
    assert refitted.predict(plain, ask)[0] == pytest.approx(AUTO.predict(plain, ask)[0])
    assert refitted.predict(told, ask)[0] != pytest.approx(refitted.predict(plain, ask)[0])


def test_a_batch_gives_what_its_questions_give_alone_and_what_was_fitted():
    (visit,) = cold_visits(VIDEO, [turning_head(9)], "stock", history=[turning_head(5)] * 3, objects=[walker(5)])
    context = VideoContext(VIDEO.periods[0], visit.simulated_video.semantics, visit.simulated_video.crowd.rows)
    queries = [query([0, 30], 3, (1, 2, 5)), query([100], 30)]
    for together, each in zip(AUTO.predict(context, queries), queries, strict=True):
        assert together == pytest.approx(AUTO.predict(context, [each])[0], abs=1e-4)
    features = Features.of(context, queries)
    assert features.logits(shipped()).ravel() == pytest.approx(shipped()(features.in_full()), abs=1e-3)


def test_it_is_calibrated_on_a_video_left_out_of_fitting(data):
    rows = held_out("stock").accuracy()["auto"].calibration()
    assert (
        np.average([abs(row["predicted"] - row["observed"]) for row in rows], weights=[row["tiles"] for row in rows])
        < 0.03
    )


@pytest.mark.parametrize("budget", [0.2, 0.5])
def test_the_budget_is_held(data, budget):
    assert 0.75 * budget < held_out("stock").run(Trial("auto", 5, budget))["overfetch"] < budget + 0.02


def test_it_catches_most_head_turns(data):
    assert held_out("postloading").run(Trial("auto", 5, 0.5))["turn_hit"] > 0.8


@pytest.mark.parametrize(("shape", "length", "fov"), [((5, 5), 1.0, (100, 90)), ((14, 7), 1.5, (95, 75))])
def test_it_beats_the_rule_at_the_rules_own_cost_on_layouts_it_was_not_fitted_on(data, shape, length, fov):
    evaluation = Evaluation(
        visits([2], "stock", 60, layout=Layout.grid(*shape), segment_duration=length, fov=FieldOfView(*fov))
    )
    rule = evaluation.run(Trial("same", 2))
    assert evaluation.run(Trial("auto", 5, rule["overfetch"], "motion"))["hit_rate"] > rule["hit_rate"]


def test_a_cube_map_is_within_two_points_of_a_grid_of_as_many_tiles(data):
    trial = Trial("auto", 5, 0.5, "motion")
    on_cube = Evaluation(visits([2], "stock", 50, layout=Layout.grid(6, 4, CUBE_MAP))).run(trial)
    assert on_cube["hit_rate"] > held_out("stock").run(trial)["hit_rate"] - 0.02
    assert on_cube["overfetch"] < 0.52


@pytest.mark.parametrize(("delay", "segment_indices"), [(0.08, {8}), (2.2, {8, 9, 10})])
def test_it_looks_only_as_far_ahead_as_the_origins_delay_needs(delay, segment_indices):
    for horizon in (5, 1):
        bench = Bench(predictor="auto", horizon=horizon, overfetch=0.5)
        bench.engine.delay.note(delay)
        for segment_index in (5, 6):
            bench.watch(segment_index, FRONT)
            bench.now += 1
        bench.watch(7, FRONT)
        assert {segment_index for segment_index, _ in bench.orders(0.5)} == set(sorted(segment_indices)[:horizon])


def test_a_player_that_says_its_buffer_is_low_is_planned_for_further_ahead():
    farthest = []
    for buffer in (10, 0.2):
        bench = Bench(predictor="auto", horizon=5, overfetch=0.5)
        for segment_index in (5, 6, 7):
            bench.now += 1
            bench.watch(segment_index, FRONT)
        bench.tell(buffer_seconds=buffer)
        farthest.append(max(segment_index for segment_index, _ in bench.orders(0.5)))
    assert farthest == [8, 12]


def test_a_told_pose_says_which_edge_is_near():
    outlooks = []
    for yaw in (-8, 8):
        bench = Bench(predictor="auto", overfetch=0.5)
        bench.watch(5, FRONT)
        bench.tell(pose=(yaw, 0))
        bench.orders(0.1)
        outlooks.append(bench.engine.sessions["video", "ann"].view_chances)
    assert outlooks[0][7] > outlooks[0][10]
    assert outlooks[1][7] < outlooks[1][10]


def test_a_crowd_is_bounded():
    crowd = Crowd()
    for segment_index in range(20_000):
        crowd.record(crowd.admit(), segment_index, 7, 1, 24)
    assert sum(map(len, crowd.rows.values())) <= MOST_BYTES
    assert Crowd.from_bytes(crowd.to_bytes()).rows == crowd.rows
    assert 19_999 in crowd.rows


def test_on_a_live_stream_those_ahead_teach_those_behind():
    live = video_of(
        mpd(f'<Period start="PT0S">{grid()}</Period>', 'type="dynamic" availabilityStartTime="1970-01-01T00:00:00Z"')
    )
    outlooks = []
    for ahead in (0, 12):
        bench = Bench(live, predictor="auto", overfetch=0.5)
        for segment_index, view in ((900, FRONT), (901, {9, 10, 15, 16})):
            for who in range(ahead):
                bench.watch(segment_index, view, who=who)
            bench.orders(1)
        bench.watch(900, FRONT, who="behind")
        bench.orders(0.1)
        outlooks.append(bench.engine.sessions["video", "behind"].view_chances[10])
    assert outlooks[1] > 1.5 * outlooks[0]
