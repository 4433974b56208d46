"""Players with many habits, through the simulator. The viewers are synthetic unless the public data is named."""

import random

import numpy as np
import pytest

from benchmarks.support.recordings import as_workload
from prediction.following.engine import Policy
from prediction.offline.reference_video import GRID, ORIGIN_DELAY, reference_video
from prediction.offline.simulator import SimulatedVideo, Visit, simulate
from prediction.offline.workloads import scripted_visit
from prediction.players.request_schedule import PLAYERS, Habits, RequestRound, RequestSchedule, ScheduledRequest
from tests.support.manifests import untiled_video
from tests.support.objects import turning_head, wandering_head
from tiled_dash.video import INITIALIZATION

POLICY = Policy("auto", 5, 0.5)


def visit(habits, seed=0, seconds=40, segment_duration=1.0):
    """Of a video of 40 seconds."""
    simulated_video = SimulatedVideo(reference_video(40, GRID, segment_duration))
    return scripted_visit(simulated_video, RequestSchedule(wandering_head(seed), habits, seconds=seconds))


def floor_hit_rate(rounds):
    """That of "same track, next segment"."""
    asked, hits = {}, []
    for round_ in rounds:
        for _, track, segment_index in round_.asks:
            if segment_index != INITIALIZATION and track.quality:
                hits.append(asked.get((track, segment_index - 1), np.inf) + ORIGIN_DELAY < max(0, round_.time))
            asked[track, segment_index] = max(0, round_.time)
    return np.mean(hits)


def mixture(seed):
    """A player's habits, its segments' duration, and how much slower than real time it plays."""
    pick = random.Random(seed).choice
    drift = pick([0, 0, 0.3, 2])
    habits = Habits(
        buffer=pick([1, 1, 2, 4, 10]),
        batch=pick([1, 1, 1, 2, 3]),
        drift=drift,
        serial=not drift and pick([False, False, True]),
        postloads=pick([False, False, True]),
        skips_hidden=pick([False, False, True]),
        ring=pick([False, False, True]),
        switching=pick([0, 0, 0.2]),
        layered=pick([False, False, True]),
    )
    return habits, pick([1.0, 2.0] if habits.serial else [0.5, 1.0, 2.0]), pick([0.9, 1.0, 1.0, 1.15])


@pytest.mark.parametrize("seed", range(24))
def test_for_any_mixture_of_habits_hits_stay_near_the_floor_and_the_budget_holds(seed):
    habits, duration, pace = mixture(seed)
    own = visit(habits, seed, 40, duration)
    rounds = [each._replace(time=each.time * pace) for each in own.rounds]
    counters = simulate([own._replace(rounds=rounds)], POLICY)
    assert counters.hit_rate > floor_hit_rate(rounds) - 0.05
    assert counters.overfetch < 0.6


@pytest.mark.parametrize("player", PLAYERS)
def test_each_named_player_gains_on_the_floor(player):
    visits = [visit(player, seed) for seed in range(2)]
    counters = simulate(visits, POLICY)
    assert counters.hit_rate > np.mean([floor_hit_rate(each.rounds) for each in visits]) + 0.02
    assert counters.overfetch < 0.55


def test_a_viewer_who_never_turns_costs_little():
    still = scripted_visit(SimulatedVideo(reference_video(80)), RequestSchedule(turning_head(0), seconds=30))
    counters = simulate([still], POLICY)
    assert counters.hit_rate > 0.93
    assert counters.overfetch < 0.25


@pytest.mark.parametrize("seed", range(4))
def test_a_short_visit_stays_inside_the_budget(seed):
    assert simulate([visit("stock", seed, seconds=20)], POLICY).overfetch < 0.5


@pytest.mark.parametrize("player", ["view-only", "stock", Habits(skips_hidden=True, serial=True)], ids=str)
def test_a_slow_second_at_the_origin_is_soon_forgotten(player):
    steady = simulate([visit(player)], POLICY)
    disturbed = simulate([visit(player)], POLICY, lambda now: 1.5 if 10 < now < 11.5 else ORIGIN_DELAY)
    assert disturbed.hit_rate > steady.hit_rate - 0.1
    assert disturbed.overfetch < 0.55


def test_a_player_of_one_tile_gets_no_other():
    (period,) = (video := reference_video(80)).periods
    rounds = [
        RequestRound(segment_index, [ScheduledRequest(period, period.track(8, 2), segment_index)])
        for segment_index in range(40)
    ]
    counters = simulate([Visit(SimulatedVideo(video), 0, rounds)], POLICY)
    assert counters.quality_hits == 39
    assert counters.origin_bytes - counters.asked_bytes < 33_000 + 2 * 24 * 4_700 + 48 * 800 + 1  # the start, and one


def test_untiled_video_and_its_sound_are_prefetched_while_the_buffer_fills_and_after():
    (period,) = (video := untiled_video(200)).periods
    sound, picture = period.tracks[0], period.tracks[-1]
    times = [
        0.3 + 0.1 * segment_index if segment_index < 10 else 2.0 * (segment_index - 9) for segment_index in range(50)
    ]
    rounds = [
        RequestRound(
            time, [ScheduledRequest(period, picture, segment_index), ScheduledRequest(period, sound, segment_index)]
        )
        for segment_index, time in enumerate(times)
    ]
    counters = simulate([Visit(SimulatedVideo(video), 0, rounds)], POLICY)
    assert counters.quality_hits >= counters.quality_requests - 6  # the first few of each, before its pace is known
    assert counters.overfetch < 0.05


@pytest.mark.parametrize(
    ("name", "least_hit_rate"),
    [("gpac-h264", 0.83), ("gpac-h264-buffer-10s", 0.83), ("gpac-h264-skips-hidden", 0.85), ("istream", 0.9)],
)
def test_the_whole_of_a_real_players_recording(data, name, least_hit_rate):
    video, sizes, rounds = as_workload(data / "players" / name)
    counters = simulate([Visit(SimulatedVideo(video, sizes=sizes), 0, rounds)], POLICY)
    assert counters.hit_rate > least_hit_rate
    assert counters.overfetch < 0.6
