import numpy as np
import pytest

from tests.support.viewport_stream_link import RATE, TOP_BITRATE, is_shown, watch, yaw_at
from tile_player.network.bandwidth_log import BandwidthLog
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import FieldOfView, wrap_yaw
from viewport_stream.blocks import share_of_view
from viewport_stream.messages import PAUSED, PLAYING, Report


def link_of(*mbps):
    """A second each."""
    return BandwidthLog(np.ones(len(mbps)), 1e6 * np.array(mbps))


def missed(made, start, end):
    return sum(not is_shown(made, frame) for frame in range(round(start * RATE), round(end * RATE)))


@pytest.mark.parametrize("one_way", [0.005, 0.1])
def test_frames_arrive_just_in_time_and_face_where_the_head_will(one_way):
    sender, made = watch(link_of(24), 5, one_way)
    for frame in range(90, 140):
        assert 0 < made[frame].early < 0.2
        assert abs(wrap_yaw(made[frame].order.yaw - yaw_at(frame / RATE))) < 0.1
    assert sender.pacer.link_rate(5) == pytest.approx(24e6, rel=0.05)


@pytest.mark.parametrize("uplink_fails", [False, True])
@pytest.mark.parametrize(("mbps_after", "seconds_to_recover"), [(100, 0.2), (3, 0.5)])
def test_an_outage_holds_few_frames_and_the_stream_is_soon_back(uplink_fails, mbps_after, seconds_to_recover):
    sender, made = watch(link_of(100, 100, 0, 0, mbps_after, mbps_after, 100), 6, 0.01, uplink_fails=uplink_fails)
    assert sum(2 <= each.left < 4 for each in made.values()) <= 5
    assert missed(made, 4 + seconds_to_recover, 6) == 0
    assert sum(each.size for each in made.values() if 4 <= each.left < 4.3) < 0.3 * TOP_BITRATE / 8
    assert sender.pacer.resyncs <= 4
    assert sender.pacer.skipped > 50


def test_a_paused_picture_climbs_to_the_top_level_on_a_thin_link_and_playing_does_not():
    sender, _ = watch(link_of(1), 3)
    levels = []
    for now, yaw in ((4, 0), (5, 90)):
        sender.on_report(Report(now, 3, PAUSED, yaw, 0), now)
        levels.append([sender.order(90, now).level for _ in range(6)])
    assert levels == [[1, 2, 3, 4, 5, 5]] * 2
    sender.on_report(Report(6, 3, PLAYING, 90, 0), 6)
    assert sender.order(90, 6).level == 1


def test_the_top_level_is_back_soon_after_an_outage():
    _, made = watch(link_of(100, 100, 0, 100, 100), 4)
    assert {each.order.level for each in made.values() if each.left > 3.5} == {5}


@pytest.mark.parametrize(("mbps", "most_missed"), [(4, 0), (2, 12)])
def test_in_a_dip_frames_shrink_and_go_on(mbps, most_missed):
    _, made = watch(link_of(50, 50, mbps, mbps, 50, 50), 5)
    assert missed(made, 1, 5) <= most_missed


def test_jitter_is_not_taken_for_a_thin_link():
    _, made = watch(link_of(100), 6, jitter=0.03)
    assert missed(made, 1, 6) == 0
    assert np.mean([each.order.level for each in made.values() if each.left > 3]) > 4.7


@pytest.mark.parametrize(("fov", "least", "most"), [(None, 150, 150), ((100, 90), 130, 148), ((100, 68), 95, 120)])
def test_only_a_player_that_gives_its_field_of_view_is_sent_fewer_blocks(fov, least, most):
    _, made = watch(link_of(100), 3, fov=fov and FieldOfView(*fov))
    orders = [each.order for each in made.values() if each.left > 0.5]
    assert least <= np.mean([len(order.blocks) for order in orders]) <= most
    for order in orders:
        assert share_of_view(order.blocks, Camera(yaw_at(order.frame / RATE), 0, FieldOfView(*fov or ()))) == 1
