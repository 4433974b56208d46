from collections import Counter
from itertools import pairwise

import pytest

from prediction.following.admission import UPDATE_SECONDS, AdmissionControl, Load, ServiceLevel
from tests.support.bench import Bench
from tiled_dash.url_map import LocatedSegment

VIEW = {8, 9, 14, 15}
BUSY = Load(requests_per_second=3000, origin_delay=0.08, idle_share=0.3)
NO_CPU = BUSY._replace(idle_share=0.0, log_delay=0.06)


def after(seconds, load, control=None):
    control = control or AdmissionControl()
    for _ in range(round(seconds / UPDATE_SECONDS)):
        control.update(load)
    return control


def services(control):
    return Counter(control.service_for(serial) for serial in range(1, 101))


def lower_until(control, service):
    while services(control)[service] < 100:
        control.update(NO_CPU._replace(log_delay=0.041))


@pytest.mark.parametrize(
    ("load", "level", "cause"),
    [
        (BUSY, "full", None),
        (BUSY._replace(origin_delay=2.0), "full", None),  # a distant origin is no overload
        (NO_CPU._replace(requests_per_second=100), "full", None),  # other programs have the CPU
        (NO_CPU, "off", "CPU"),
        (BUSY._replace(log_delay=0.5), "off", "--observers"),
        (BUSY._replace(planning=0.5), "next segment only", "--workers"),
        (BUSY._replace(origin_queue=0.4), "reduced", "origin"),
        (BUSY._replace(origin_queue=0.4, late_share=0.5), "off", "origin"),
        (Load(requests_per_second=50, origin_queue=3.0), "off", "origin"),
    ],
)
def test_as_much_is_shed_as_relieves_what_ran_out(load, level, cause):
    control = after(20, load)
    assert control.level == level
    assert control.cause is None if cause is None else cause in control.cause


def test_unlikely_prefetches_go_first_then_prediction_then_the_next_segment_then_following():
    control, states = AdmissionControl(), []
    while control.follows_viewers:
        control.update(NO_CPU)
        states.append((control.least_price, services(control)))
    prices = [price for price, served in states if served[ServiceLevel.PREDICTION] == 100]
    assert len(prices) > 5
    assert prices == sorted(set(prices))
    assert not any(served[ServiceLevel.PREDICTION] and served[ServiceLevel.NONE] for _, served in states)
    for service in (ServiceLevel.PREDICTION, ServiceLevel.NONE):
        counts = [served[service] for _, served in states]
        assert max(abs(later - earlier) for earlier, later in pairwise(counts)) < 40
    assert states[-1][1] == {ServiceLevel.NONE: 100}


def test_a_machine_with_no_idle_time_sheds_ever_faster_even_if_no_wait_shows():
    saturated = BUSY._replace(idle_share=0.0)
    assert after(0.5, saturated).level == "full"
    assert services(after(2, saturated)) == {ServiceLevel.PREDICTION: 100}
    assert after(2, saturated).share < 0.8
    assert not after(5, saturated).follows_viewers


def test_once_viewers_are_shed_some_cpu_is_kept_free_for_their_misses():
    nearly_full = BUSY._replace(idle_share=0.07)
    assert after(20, nearly_full).level == "full"
    control = AdmissionControl()
    lower_until(control, ServiceLevel.NONE)
    assert after(20, BUSY._replace(idle_share=0.15), control).level == "off"
    assert not after(2, nearly_full, control).follows_viewers


def test_long_waits_for_the_cpu_stop_prefetching_within_a_second():
    assert after(1, NO_CPU._replace(log_delay=0.3)).level == "off"


def test_bursts_that_fill_the_cpu_for_a_moment_shed_nothing():
    control = AdmissionControl()
    for _ in range(20):
        after(0.25, BUSY._replace(idle_share=0.0), control)
        assert after(0.25, BUSY._replace(idle_share=0.1), control).level == "full"


def test_prefetching_comes_back_gradually_and_only_into_spare_cpu():
    control = after(20, NO_CPU)
    assert after(60, NO_CPU._replace(log_delay=0.0), control).share == 0
    assert 0.1 < after(7, BUSY, control).share < 0.5
    assert (after(10, BUSY, control).level, control.cause, control.least_price) == ("full", None, 0)


def test_one_stall_of_the_origin_sheds_no_viewer():
    assert services(after(1, Load(requests_per_second=50, origin_queue=5.0))) == {ServiceLevel.PREDICTION: 100}


def test_work_is_batched_only_on_a_busy_node():
    assert after(5, BUSY._replace(idle_share=0.6)).batch_seconds == 0
    busy = after(5, BUSY._replace(idle_share=0.1))
    assert (busy.batch_seconds, busy.level) == (0.1, "full")


def next_after(bench, segment_index, tile, ended=None):
    period = bench.video.tiled.period_at(segment_index)
    asked = LocatedSegment(period, period.track(tile, 2), segment_index)
    bench.request(asked)
    following = bench.engine.next_segment(bench.session, asked, ended or bench.now, bench.now)
    return following and (following.segment_index, following.track.tile, following.track.quality)


def test_without_prediction_a_viewer_gets_each_tracks_next_segment_once_and_in_time():
    bench = Bench(predictor="auto")
    assert next_after(bench, 3, 8) is None
    after(20, BUSY._replace(planning=0.5), bench.engine.admission)
    assert next_after(bench, 4, 8) == (5, 8, 2)
    assert next_after(bench, 4, 8) is None
    assert next_after(bench, 59, 9) is None
    assert bench.engine.admission.shed == 0
    assert next_after(bench, 20, 8, ended=bench.now - 1) is None
    assert bench.engine.admission.shed == 1
    assert bench.orders(2) == {}


def test_with_nothing_admitted_requests_are_counted_as_shed_and_plans_resume_afterwards():
    bench = Bench()
    bench.watch(3, VIEW)
    lower_until(bench.engine.admission, ServiceLevel.NONE)
    assert bench.orders(1) == {}
    assert next_after(bench, 4, 8) is None
    assert bench.engine.admission.shed == 1
    after(10, Load(), bench.engine.admission)
    bench.now += 1
    bench.watch(5, VIEW)
    assert bench.orders(0.5)[6, 2] == VIEW
