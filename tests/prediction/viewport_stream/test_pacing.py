from prediction.viewport_stream.link_estimate import SentFrame
from prediction.viewport_stream.pacing import Pacer
from prediction.viewport_stream.poses import regression
from viewport_stream.messages import PAUSED, PLAYING, WAITING, Report


def test_a_blocked_link_gets_nothing_but_the_decoders_are_led_on():
    pacer = Pacer(30, 900, regression)
    pacer.on_report(Report(0, 0, PLAYING, 0, 0), 0)
    pacer.sending(SentFrame(0, 0, 30_000))
    for now in (1, 2, 5):
        due = pacer.due(now)
        assert due.wait > 0
        assert 30 * now < due.frame < 30 * now + 10


def test_pausing_and_seeking():
    pacer = Pacer(30, 900, regression)
    assert pacer.due(0) is None
    pacer.on_report(Report(0, 20, WAITING, 0, 0), 0)
    while (due := pacer.due(0)).wait <= 0:
        pacer.take(due.frame)
    assert 606 < due.frame < 612
    pacer.on_report(Report(1, 5, PAUSED, 30, 10), 1)
    poses = []
    while due := pacer.due(1):
        poses.append((due.frame, pacer.take(due.frame)))
    assert set(poses) == {(150, (30, 10))}
    pacer.on_report(Report(2, 5, PAUSED, 60, 10), 2)
    assert pacer.due(2).frame == 150
    pacer.on_report(Report(3, 1e6, PLAYING, 60, 10), 3)
    assert pacer.due(3) is None
