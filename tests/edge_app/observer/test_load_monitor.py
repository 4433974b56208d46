import pytest

from edge_app.nginx.request_log import LineKind
from edge_app.observer.load_monitor import LoadMonitor
from prediction.following.counters import VideoCounters


def lines(kind, count, ended, seconds=0.0):
    fields = [kind, f"{ended:.3f}", f"{seconds:.3f}", "200", "-", "9", "9", "0", "-", "/a.m4s", *"-----"]
    return ("\t".join(fields) + "\n") * count


@pytest.fixture
def monitor():
    monitor = LoadMonitor(1, VideoCounters)
    monitor.measure(0.0, 1000.0)
    return monitor


def origin_takes(monitor, seconds, now):
    monitor.note(lines(LineKind.FETCHED, 20, now, seconds), now, now)
    load = monitor.measure(0.0, now)
    return round(load.origin_delay, 3), round(load.origin_queue, 3)


def test_a_slower_origin_is_a_queue_for_a_minute_and_then_a_distance(monitor):
    assert origin_takes(monitor, 0.08, 1001) == (0.08, 0)
    assert origin_takes(monitor, 0.5, 1002) == (0.08, 0.42)
    assert origin_takes(monitor, 0.5, 1062) == (0.5, 0)


def test_a_few_slow_replies_are_no_queue(monitor):
    origin_takes(monitor, 0.08, 1001)
    monitor.note(lines(LineKind.FETCHED, 20, 1002, 3.0), 1002, 1002)
    assert origin_takes(monitor, 0.08, 1002) == (0.08, 0)


def test_waiting_for_a_batch_is_no_delay(monitor):
    monitor.note(lines(LineKind.SERVED, 1, 1000.9), 1000.99, 1001.0)
    assert monitor.measure(0.0, 1001.0).log_delay == pytest.approx(0.01)
    monitor.note(lines(LineKind.SERVED, 1, 1001.7), 1001.0, 1002.0)
    assert monitor.measure(0.0, 1002.0).log_delay == pytest.approx(0.3)


def test_a_wave_of_new_videos_loads_the_machine_at_fewer_requests(monitor):
    def after_a_while(new_videos):
        for now in range(1001, 1040):
            monitor.note(lines(LineKind.SERVED, 400, now), now, now)
            for _ in range(new_videos):
                monitor.note_new_video()
            load = monitor.measure(0.0, now)
        return load

    assert not after_a_while(new_videos=5).is_of_own_making
    assert after_a_while(new_videos=20).is_of_own_making


def test_only_viewers_requests_count_as_load(monitor):
    for now in range(1001, 1040):
        monitor.note(
            lines(LineKind.SERVED, 100, now) + lines(LineKind.WARMED, 70, now) + lines(LineKind.FETCHED, 70, now),
            now,
            now,
        )
        load = monitor.measure(0.0, now)
    assert round(load.requests_per_second) == 100
