"""The closed loop: viewers, the engine and the gate against an origin's link with a queue, on the simulated clock."""

import random
from functools import cache

import numpy as np
import pytest

from prediction.admission.gate import CAP, LINK, NODE
from prediction.following.engine import Policy
from prediction.offline import simulator
from prediction.offline.origin_link import OriginLink
from prediction.offline.reference_video import reference_video
from prediction.offline.simulator import SimulatedVideo, Simulation, simulate
from prediction.offline.workloads import scripted_visit
from prediction.players.request_schedule import RequestSchedule
from tests.support.objects import wandering_head

VIEWERS, SETTLED = 8, 8
VIDEO = reference_video(60)


def visits(seconds):
    schedules = (RequestSchedule(wandering_head(seed), "stock", seconds=seconds) for seed in range(VIEWERS))
    return [scripted_visit(SimulatedVideo(VIDEO), each, at * 3 / VIEWERS) for at, each in enumerate(schedules)]


@cache
def need():
    """Bytes a second."""
    return simulate(visits(20), Policy("none", 5, 0.5)).asked_bytes / 20


class Run:
    def __init__(self, predictor, room_at=lambda _: 100, seconds=24, delay=0.08, cap=np.inf):
        """`room_at` gives the link's rate in times the viewers' need."""
        link = OriginLink(lambda time: need() * room_at(time))
        self.simulation = simulation = Simulation(Policy(predictor, 5, 0.5, cap * need()), delay, link=link)
        self.counts, self.causes, self.windows = [], [], []
        for second in range(seconds + 1):
            simulation.at(second, self._note)
        self._visits = visits(seconds)

    def _note(self):
        gate = self.simulation.engine.gate
        self.counts.append(self.simulation.counters)
        self.causes.append(gate.cause)
        self.windows.append(gate.window.bytes)

    def play(self):
        self.simulation.run(self._visits)
        return self

    def between(self, first=SETTLED, last=-1):
        return self.counts[last] - self.counts[first]

    def p95(self, first=SETTLED, last=np.inf):
        return np.percentile([each.seconds for each in self.simulation.rounds if first < each.began < last], 95)


@cache
def on_a_link(predictor, room):
    return Run(predictor, lambda _: room).play()


@cache
def unlimited():
    return Run("auto").play().between()


@pytest.mark.parametrize(
    ("room", "of_hits", "of_plain"), [(3, 0.99, 1.0), (1.4, 0.9, 1.0), (1.2, 0.8, 1.1), (0.9, 0, 1.1)]
)
def test_prefetching_takes_only_what_the_link_can_spare(room, of_hits, of_plain):
    plain, edge = on_a_link("none", room), on_a_link("auto", room)
    assert edge.p95() <= of_plain * plain.p95()
    assert edge.between().hit_rate >= of_hits * unlimited().hit_rate
    assert (edge.between().segments_late > 0) == (room < 1)


def test_a_link_that_halves_and_recovers_is_followed_without_swinging():
    run = Run("auto", lambda time: 1.2 if 15 < time < 35 else 2.4, seconds=55).play()
    before, during, after = run.between(SETTLED, 15), run.between(19, 35), run.between(39, 55)
    assert during.overfetch < 0.2 < min(before.overfetch, after.overfetch)
    assert after.hit_rate > before.hit_rate - 0.03
    assert run.p95(19, 35) < 1.1 * on_a_link("none", 1.2).p95()
    assert min(run.between(start, start + 2).hit_rate for start in range(19, 33, 2)) > 0.8 * during.hit_rate
    assert max(run.windows[19:35]) < 3 * min(run.windows[19:35])
    assert set(run.causes[19:35]) == {LINK}
    assert run.causes[-1] is None


@pytest.mark.parametrize("room", [1.4, 1.2])
def test_the_cap_does_as_a_link_of_its_rate(room):
    capped, linked = Run("auto", cap=room).play(), on_a_link("auto", room)
    ahead = 0.1  # seconds for which prefetches may be ahead of the rate
    assert capped.between().origin_bytes < room * need() * (24 - SETTLED + ahead)
    assert capped.between().hit_rate > linked.between().hit_rate - 0.03
    assert set(capped.causes[SETTLED:]) <= {CAP, None}


def test_an_uneven_origin_is_not_taken_for_a_queue():
    chance = random.Random(1)
    run = Run("auto", delay=lambda _: 0.02 + chance.lognormvariate(-3.1, 0.8)).play()
    assert run.between().hit_rate > unlimited().hit_rate - 0.03


def test_an_origin_that_has_moved_away_is_prefetched_from_again():
    run = Run("auto", delay=lambda time: 0.02 if time < 10 else 0.3, seconds=45).play()
    always_far = Run("auto", delay=0.3, seconds=45).play()
    assert run.between(30).hit_rate > always_far.between(30).hit_rate - 0.03


def test_a_queue_on_the_node_stops_prefetching_until_it_is_gone(monkeypatch):
    run = Run("auto", seconds=36)
    for time, seconds in ((10, 0.4), (22, simulator._LOGGING)):
        run.simulation.at(time, lambda seconds=seconds: monkeypatch.setattr(simulator, "_LOGGING", seconds))
    run.play()
    assert run.between(16, 22).prefetches_issued < 0.02 * run.between(4, 10).prefetches_issued
    assert set(run.causes[16:22]) == {NODE}
    assert run.between(28).hit_rate > unlimited().hit_rate - 0.03
