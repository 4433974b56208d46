"""A burst means what its requests would mean one by one."""

from dataclasses import asdict

import pytest

from prediction.following.engine import Engine, Policy
from prediction.offline.reference_video import reference_video
from prediction.offline.simulator import SimulatedVideo, Simulation
from prediction.offline.workloads import scripted_visit
from prediction.players.request_schedule import PLAYERS, RequestSchedule
from tests.support.objects import wandering_head


def singly(method, position):
    def call(*arguments):
        rest = arguments[position]
        while len(rest.tracks) > 1:
            one, rest = rest.split(1)
            method(*arguments[:position], one, *arguments[position + 1 :])
        return method(*arguments[:position], rest, *arguments[position + 1 :])

    return call


def followed(player):
    video, simulation = SimulatedVideo(reference_video(8)), Simulation(Policy("none", 5, 0.5))
    visits = [scripted_visit(video, RequestSchedule(wandering_head(seed), player), 3 * seed) for seed in (1, 2)]
    counters = asdict(simulation.run(visits))
    layers = [layer for session in simulation.engine.sessions.values() for layer in session.layers]
    cursors = [{tile: (at.segment.segment_index, at.quality) for tile, at in each.cursors.items()} for each in layers]
    return counters, cursors, [(each.postloads, each.staggered, each.skips_hidden) for each in layers]


@pytest.mark.parametrize("player", PLAYERS)
def test_counts_and_cursors_do_not_depend_on_how_requests_are_grouped(player, monkeypatch):
    together = followed(player)
    monkeypatch.setattr(Engine, "on_requests", singly(Engine.on_requests, 3))
    monkeypatch.setattr(Engine, "on_replies", singly(Engine.on_replies, 3))
    assert together[0]["tile_requests"] > 50
    assert followed(player) == together
