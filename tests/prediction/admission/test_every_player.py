"""What the budget promises, for generated players with synthetic heads."""

from functools import cache

import pytest

from prediction.following.engine import Policy
from prediction.offline.generated_players import GeneratedPlayer
from prediction.offline.next_segment import NextSegmentRule
from prediction.offline.reference_video import reference_video
from prediction.offline.simulator import SimulatedVideo, Simulation, simulate
from prediction.offline.workloads import scripted_visit
from prediction.players.request_schedule import PLAYERS, Habits, RequestSchedule
from tests.support.objects import turning_head, wandering_head
from tiled_dash.geometry.layout import Layout

POLICY = Policy("auto", 5, 0.5)
SEEDS = range(40)


@cache
def played(seed):
    player = GeneratedPlayer.draw(seed)
    visit = player.visit(wandering_head(seed))
    simulations = Simulation(POLICY), NextSegmentRule()
    for each in simulations:
        each.run([visit])
    return player, *simulations


def waited(simulation):
    return sum(each.seconds for each in simulation.rounds)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_budget_is_kept_but_for_what_a_leaving_viewer_was_about_to_ask_for(seed):
    player, ours, rule = played(seed)
    last_round = PLAYERS[player.player].batch / player.segments
    assert ours.counters.overfetch <= max(POLICY.overfetch, rule.counters.overfetch) + last_round


@pytest.mark.parametrize("seed", SEEDS)
def test_hits_are_no_fewer_than_with_same_tile_next_segment(seed):
    player, ours, rule = played(seed)
    lost = rule.counters.quality_hits - ours.counters.quality_hits
    if lost > 0 and rule.counters.overfetch <= POLICY.overfetch:
        # A start that is served sooner brings the second segment's requests sooner too, before any fetch could end.
        assert lost < rule.counters.quality_requests / player.segments
        assert waited(ours) < waited(rule)


@pytest.mark.parametrize("player", ["stock", "serial", "postloading", "drifting", "zones"])
def test_a_viewer_who_never_turns_costs_next_to_nothing(player):
    schedule = RequestSchedule(turning_head(0, 0, 0), player, seconds=20)
    assert simulate([scripted_visit(SimulatedVideo(reference_video(60)), schedule)], POLICY).overfetch < 0.15


@pytest.mark.parametrize("habits", [Habits(serial=True, buffer=10), Habits(drift=1.0, buffer=10)])
def test_a_deep_buffer_on_a_short_video_stays_within_the_budget(habits):
    video = SimulatedVideo(reference_video(20, Layout.grid(3, 3)))
    assert simulate([scripted_visit(video, RequestSchedule(wandering_head(1), habits))], POLICY).overfetch <= 0.5
