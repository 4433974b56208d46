"""A segment that its audience has covered needs no more plans."""

import pytest

from prediction.following import cache_index
from prediction.following.engine import Policy
from prediction.offline import simulator
from prediction.offline.reference_video import reference_video
from prediction.offline.workloads import scripted_visit
from prediction.planning.planner import plan
from prediction.players.request_schedule import RequestSchedule
from tests.support.bench import Bench
from tests.support.objects import wandering_head

VIEW = {8, 9, 14, 15}


def test_a_large_audience_has_the_same_counts_for_a_fraction_of_the_plans(monkeypatch):
    video, jobs = simulator.SimulatedVideo(reference_video(12)), []
    visits = [scripted_visit(video, RequestSchedule(wandering_head(seed), seconds=12), seed / 13) for seed in range(40)]

    def counted_plan(predictor, cases, price):
        jobs[-1] += sum(len(case.jobs) for case in cases)
        return plan(predictor, cases, price)

    def counts():
        jobs.append(0)
        counters = simulator.simulate(visits, Policy("auto", 5, 0.5))
        return counters.tile_requests, counters.segments, counters.quality_requests, counters.hit_rate

    monkeypatch.setattr(simulator, "plan", counted_plan)
    covered = counts()
    monkeypatch.setattr(cache_index, "_PLANS_THAT_COVER", 1000)
    assert covered == pytest.approx(counts(), abs=0.005)
    assert jobs[0] < jobs[1] / 2


def test_a_miss_shows_that_a_segment_is_not_covered_after_all():
    bench = Bench()

    def orders_for(who, view):
        bench.watch(5, view, who=who, hit=True)
        return bench.orders(0.5)

    for who in range(5):
        orders_for(who, VIEW)
    assert orders_for("unplanned", {0}) == {}
    bench.ask(6, {0: 2}, who="unplanned")
    assert 1 in orders_for("planned", {1})[6, 2]
