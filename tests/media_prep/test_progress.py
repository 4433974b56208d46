import pytest

from media_prep.encoding.checkpoints import opened_checkpoints
from media_prep.encoding.chunks import Encoder
from media_prep.encoding.plan import EncodingPlan
from media_prep.progress import TimeEstimate
from media_prep.source.video import probe
from tests.support.media import make_video


def test_every_frame_is_reported_however_many_tiles_there_are(tmp_path, either_ffmpeg):
    plan = EncodingPlan.for_source(probe(make_video(tmp_path / "in.mp4", "192x128", "10", 1))).with_grid(6, 4)
    reports = []
    with opened_checkpoints(tmp_path / "out") as checkpoints:
        for _ in range(2):
            Encoder(plan, checkpoints, 1, lambda frames, resumed=False: reports.append((frames, resumed))).run()
    assert sum(frames for frames, resumed in reports if not resumed) == 10
    assert reports[-1] == (10, True)


def test_nothing_is_said_of_the_first_reports():
    estimate = TimeEstimate(3000)
    estimate.add(40, 5.0)
    estimate.add(40, 5.001)
    assert estimate.seconds_left(5.1) is None


def test_resumed_work_is_done_but_no_speed():
    estimate = TimeEstimate(1000)
    for second in range(11):
        estimate.add(50, second, resumed=True)
        estimate.add(10, second)
    assert (estimate.done, estimate.seconds_left(10)) == (660, pytest.approx(34))


def test_jobs_that_report_together_and_in_bursts():
    estimate = TimeEstimate(2000)
    for second in range(5, 100, 5):
        estimate.add(50, second)
        estimate.add(50, second + 0.001)
        if second > 5:
            assert estimate.seconds_left(second + 3) == pytest.approx(100 - second - 3, abs=0.1)


def test_it_follows_a_change_of_speed_and_grows_in_a_stall():
    estimate = TimeEstimate(1000)
    for second in range(61):
        estimate.add(20 if second < 20 else 5, second)
    assert estimate.seconds_left(60) == pytest.approx(395 / 5)
    assert estimate.seconds_left(90) > 150
