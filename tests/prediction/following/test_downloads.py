"""Only viewers teach the crowd."""

import random
from itertools import product

import pytest

from prediction.following.engine import Policy
from prediction.offline.reference_video import reference_video
from prediction.offline.simulator import SimulatedVideo, Simulation, Visit
from prediction.offline.workloads import scripted_visit
from prediction.players.request_schedule import PLAYERS, RequestRound, RequestSchedule, ScheduledRequest
from tests.support.objects import wandering_head
from tiled_dash.geometry.layout import Layout

VIDEO = reference_video(8, Layout.grid(4, 2))
(PERIOD,) = VIDEO.periods
RANGES = {"tile": range(8), "quality": range(3), "segment": range(8)}


def views_learned(visit):
    simulation, learned = Simulation(Policy("same", 1, 0.5)), []
    simulation.engine.on_crowd_sample = lambda *sample: learned.append(sample[2])
    simulation.run([visit])
    return learned


@pytest.mark.parametrize(("at_once", "seconds"), [(1, 0.002), (1, 0.05), (1, 1), (16, 0.1), (24, 1)])
@pytest.mark.parametrize(
    "order", ["tile quality segment", "quality tile segment", "segment tile quality", "segment quality tile"]
)
def test_fetching_every_file_leaves_no_head_trace(order, at_once, seconds):
    files = [dict(zip(order.split(), each, strict=True)) for each in product(*map(RANGES.get, order.split()))]
    asks = [ScheduledRequest(PERIOD, PERIOD.track(each["tile"], each["quality"]), each["segment"]) for each in files]
    chance = random.Random(1)  # transfers that run together end in any order
    batches = [chance.sample(asks[at : at + at_once], at_once) for at in range(0, len(asks), at_once)]
    rounds = [RequestRound(number * seconds, batch) for number, batch in enumerate(batches)]
    assert views_learned(Visit(SimulatedVideo(VIDEO), 0, rounds)) == []


@pytest.mark.parametrize("player", PLAYERS)
def test_every_player_teaches_it(player):
    video = SimulatedVideo(reference_video(30))
    assert len(views_learned(scripted_visit(video, RequestSchedule(wandering_head(1), player)))) >= 8
