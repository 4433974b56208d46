"""Players that report their pose, through the simulator. The viewers are synthetic."""

import random

import numpy as np
import pytest

from prediction.following.engine import Policy
from prediction.offline.reference_video import reference_video
from prediction.offline.simulator import SimulatedVideo, simulate
from prediction.offline.workloads import scripted_visit
from prediction.players.pose_reporting import PoseReport
from prediction.players.request_schedule import PLAYERS, RequestRound, RequestSchedule, ScheduledRequest
from tests.support.objects import turning_head, wandering_head
from tiled_dash.geometry.sphere import FieldOfView
from tiled_dash.geometry.traces import HeadTrace

POLICY = Policy("auto", 5, 0.5)
VIDEO = reference_video(30)


def visit(player="postloading", trace=None, **options):
    return scripted_visit(
        SimulatedVideo(VIDEO), RequestSchedule(trace or wandering_head(3), player, reports_pose=True, **options)
    )


def with_reports(own, reports=(), policy=POLICY, delay=0.08):
    return simulate([own._replace(pose_reports=list(reports))], policy, delay)


def misses(counters):
    return counters.quality_requests - counters.quality_hits


@pytest.mark.parametrize("delay", [0.08, 0.25])
def test_turns_are_caught_for_less_waste(delay):
    own = visit(trace=turning_head(25, pitch=10))
    silent, reporting = with_reports(own, delay=delay), with_reports(own, own.pose_reports, delay=delay)
    assert reporting.turn_hit > max(0.9, silent.turn_hit)
    assert reporting.overfetch < silent.overfetch - 0.05


def test_tiles_are_ordered_sooner_when_reports_are_read_late(monkeypatch):
    monkeypatch.setattr("prediction.offline.simulator._LOGGING", 0.2)
    own = visit(trace=turning_head(25, pitch=10))
    assert with_reports(own, own.pose_reports).turn_hit > 0.9


def test_reports_that_are_read_far_too_late_are_not_planned_from(monkeypatch):
    monkeypatch.setattr("prediction.offline.simulator._LOGGING", 0.4)
    own = visit(trace=turning_head(25, pitch=10))
    assert with_reports(own, own.pose_reports) == with_reports(own)


@pytest.mark.parametrize("player", PLAYERS)
def test_no_player_loses_by_reporting(player):
    own = visit(player)
    silent, reporting = with_reports(own), with_reports(own, own.pose_reports)
    assert reporting.hit_rate > silent.hit_rate - 0.01
    assert reporting.overfetch < 0.55


@pytest.mark.parametrize("player", ["stock", "postloading"])
def test_a_tile_that_leaves_the_view_is_there_at_the_lowest_quality(player):
    """The head rests at first, until its reports are trusted."""
    time = np.array([0, 6, 12, 18, 24, 30])
    trace = HeadTrace("1", time, np.array([-80.0, -80, 70, -140, 10, 160]), np.full(6, 10.0))
    turning, still = visit(player, trace), visit(player, turning_head(0, -80, 10))
    turning_hits, still_hits = (with_reports(own, own.pose_reports).segment_hit for own in (turning, still))
    assert turning_hits == still_hits


def test_the_very_first_turn_is_caught():
    time = np.array([0, 8.3, 10.3, 30])
    own = visit(trace=HeadTrace("1", time, np.array([30.0, 30, 110, 110]), np.full(4, 10.0)))
    counters = with_reports(own, own.pose_reports)
    assert counters.turn_hits == counters.turn_requests > 0


def test_a_paused_viewer_who_looks_around_is_followed():
    own, (period,) = visit(trace=turning_head(25, pitch=10), seconds=6), VIDEO.periods
    reports, rounds, seen = list(own.pose_reports), list(own.rounds), set()
    for number in range(60, 160):
        yaw = 150 + 2.0 * max(0, number - 100)
        reports.append(PoseReport(number / 10, ((yaw + 180) % 360 - 180, 10)))
        new = set(np.flatnonzero(period.layout.visible(yaw, 10)).tolist()) - seen
        seen |= new
        if new and number > 100:
            rounds.append(
                RequestRound(
                    number / 10, [ScheduledRequest(period, period.track(tile, 2), 5) for tile in new], turn=True
                )
            )
    before, after = with_reports(own, own.pose_reports), with_reports(own._replace(rounds=rounds), reports)
    assert after.quality_requests > before.quality_requests
    assert misses(after) == misses(before)


@pytest.mark.parametrize("fov", [FieldOfView(70, 60), FieldOfView(130, 110)])
def test_the_players_field_of_view_is_learned(fov):
    own = visit("stock", fov=fov)
    counters = with_reports(own, own.pose_reports)
    assert counters.hit_rate > with_reports(own).hit_rate - 0.01
    assert counters.overfetch < 0.45


_random = random.Random(1)
FAULTS = {
    "stop": lambda reports: [each for each in reports if each.time < 10.05],
    "come once a second": lambda reports: reports[::10],
    "face backwards": lambda reports: [PoseReport(time, (yaw % 360 - 180, pitch)) for time, (yaw, pitch) in reports],
    "freeze": lambda reports: [PoseReport(time, reports[60].pose if time > 6 else pose) for time, pose in reports],
    "are noise": lambda _: [PoseReport(at / 100, (_random.uniform(-180, 180), 0)) for at in range(3000)],
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("player", ["stock", "postloading"])
def test_the_tiles_take_over_when_reports(player, fault):
    own = visit(player, turning_head(25, pitch=10))
    silent, faulty = with_reports(own), with_reports(own, FAULTS[fault](own.pose_reports))
    assert misses(faulty) <= misses(silent) + 8
    assert faulty.overfetch < 0.55


@pytest.mark.parametrize("overfetch", [0.1, 0.5])
def test_reports_that_are_true_only_when_checked_spend_no_more_than_their_senders_budget(overfetch):
    """The other viewers leave much of the node's budget unspent."""
    own, policy = visit("stock", turning_head(0, 30, 10)), POLICY._replace(overfetch=overfetch)
    lies = [PoseReport(at / 20, (30 if at % 20 in (18, 19, 0, 1) else at * 67 % 360 - 180, 10)) for at in range(600)]
    others = [visit("stock", turning_head(0, 30, 10))._replace(pose_reports=()) for _ in range(3)]
    without, together = simulate(others, policy), simulate([*others, own._replace(pose_reports=lies)], policy)
    assert (together - without).overfetch < overfetch + 0.15


def test_reports_count_again_after_an_outage_however_much_the_tiles_have_spent():
    own = visit(trace=turning_head(25, pitch=10))
    calm = [visit(trace=turning_head(0, 30, 20)) for _ in range(2)]
    ways = ([each for each in own.pose_reports if not 3 < each.time < end] for end in (8, 30))
    resumed, stopped = (simulate([*calm, own._replace(pose_reports=reports)], POLICY) for reports in ways)
    assert resumed.origin_bytes < stopped.origin_bytes
    assert misses(resumed) <= misses(stopped) + 8


def test_a_rule_ignores_reports():
    own, rule = visit(), Policy("same", 1, 100)
    assert with_reports(own, own.pose_reports, rule) == with_reports(own, (), rule)


def test_a_still_head_is_reported_twice_a_second():
    assert len(visit(trace=turning_head(0)).pose_reports) == pytest.approx(60, abs=2)
    assert len(visit(trace=turning_head(20)).pose_reports) == pytest.approx(300, abs=2)


@pytest.mark.parametrize("began", [3.05, 3.3, 3.55, 10.05, 10.3, 10.55])
@pytest.mark.parametrize("seconds", [0.01, 0.3])
def test_after_a_turn_of_180_degrees_the_tiles_now_in_view_come_first(began, seconds):
    time, yaws = np.array([0, began, began + seconds, 30]), np.array([30.0, 30, -150.01, -150.01])
    turning, still = (
        visit("stock", trace, seconds=began + 3)
        for trace in (HeadTrace("1", time, yaws, np.full(4, 10.0)), turning_head(0, 30, 10))
    )
    assert misses(with_reports(turning, turning.pose_reports)) == misses(with_reports(still, still.pose_reports))
