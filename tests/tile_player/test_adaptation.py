import numpy as np
import pytest

from host_system.errors import ViewaheadError
from media_prep.encoding.plan import polar_areas
from prediction.offline.reference_video import reference_video
from prediction.players.bandwidth import Bandwidth
from tests.support.objects import turning_head
from tile_player import WEB_PLAYER
from tile_player.adaptation import allocate_qualities, path_ahead, zones
from tile_player.network.bandwidth_log import BandwidthLog, read_bandwidth_log
from tiled_dash.geometry.layout import Layout, Rectangle

POLAR = Layout(tuple(Rectangle(*np.divide(area, (720, 360) * 2).tolist()) for area in polar_areas((720, 360), 12)))
(PERIOD,) = reference_video(10, POLAR).periods


def test_the_speed_is_right_across_the_seam():
    yaw, _ = path_ahead(turning_head(50, yaw=128), 1.1, 1)
    assert (yaw[0], yaw[-1]) == pytest.approx((-177, -127))


def test_a_polar_tile_is_viewport_or_outside_and_never_adjacent():
    viewport, adjacent, outside = (
        np.flatnonzero(zone).tolist() for zone in zones(PERIOD, np.array([5.0]), np.array([10.0]))
    )
    assert (viewport, adjacent) == ([0, 5, 6, 7, 8, 9], [4, 10])
    assert 13 in outside


@pytest.mark.parametrize(
    ("mbps", "levels"), [(0.5, (0, 0, 0)), (2.1, (1, 0, 0)), (4.4, (2, 1, 0)), (5.7, (2, 2, 1)), (20, (2, 2, 2))]
)
def test_the_budget_goes_to_the_viewport_first(mbps, levels):
    chosen = allocate_qualities(PERIOD, groups := zones(PERIOD, np.array([5.0]), np.array([10.0])), mbps * 1e6)
    assert [set(chosen[group]) for group in groups] == [{level} for level in levels]


def test_the_browser_player_chooses_alike(page):
    page.route("http://localhost/**", lambda route: route.fulfill(path=WEB_PLAYER / route.request.url.split("/", 3)[3]))
    page.goto("http://localhost/index.html")
    ladders = [[{"bandwidth": track.representation.bandwidth} for track in ladder] for ladder in PERIOD.ladders]
    period = {
        "qualities": 3,
        "tiles": [tile._asdict() | {"tracks": own} for tile, own in zip(PERIOD.layout.tiles, ladders, strict=True)],
    }
    for yaw, pitch, rate in np.random.default_rng(1).uniform((-180, -80, 1e6), (180, 80, 8e6), (25, 3)).tolist():
        code = "async (given) => (await import('/adaptation.js')).byZones(...given).chosen"
        chosen = page.evaluate(code, [period, [{"yaw": yaw, "pitch": pitch}], rate])
        assert chosen == allocate_qualities(PERIOD, zones(PERIOD, np.array([yaw]), np.array([pitch])), rate).tolist()


def test_one_fast_segment_does_not_inflate_the_estimate():
    (bandwidth := Bandwidth()).note(125_000, 1)
    bandwidth.note(125_000, 0.01)
    assert bandwidth.estimate == pytest.approx(1.98e6, rel=0.01)


def test_a_log_is_played_in_a_loop_through_its_outages():
    log = BandwidthLog(np.ones(3), np.array([8.0, 0, 16]))
    assert [log.sent_by(0.5, size) for size in (1, 3, 4)] == [2.25, 3.5, 5.25]


def test_the_real_logs(data):
    for file in (data / "bandwidth").iterdir():
        log = read_bandwidth_log(file)
        assert 1e5 < np.average(log.rates, weights=log.seconds) < 2e9


def test_a_log_as_a_spreadsheet_saves_it(tmp_path):
    (file := tmp_path / "link.csv").write_text("Time (s);Rate (kbit/s)\r\n0;1500,5\r\n2;3000\r\n", "utf-16")
    assert (read_bandwidth_log(file).seconds.tolist(), read_bandwidth_log(file).rates.tolist()) == (
        [2, 2],
        [1_500_500, 3e6],
    )
    file.write_text("0 0\n1 0\n")
    with pytest.raises(ViewaheadError, match="every rate is zero"):
        read_bandwidth_log(file)
