import numpy as np
import pytest

from super_resolution.manifest_tracks import SegmentMeasures
from tile_player.super_resolution.rate_adaptation import SKIP, Options, choose
from tile_player.super_resolution.shared_downloads import (
    DownloadSizes,
    SharedDownloads,
    best_shared_downloads,
    is_fast,
    options_with,
)

CHANCES, ONES = np.array([0.6, 0.3, 0.1]), np.ones(3)
MEASURES = SegmentMeasures(0, ONES, ONES, 0.1 * ONES, 0.1 * ONES, np.full((3, 1), 0.7), np.full((3, 1), 1.2))
SIZES = DownloadSizes(tiny=10, half_tiles=np.full((3, 1), 60), model=50, segments_served=8)


def ordinary(bytes_left, seconds_left=3):
    return Options.ordinary(CHANCES, np.tile([100.0, 200.0], (3, 1)), ONES, bytes_left, seconds_left, None)


@pytest.mark.parametrize(
    ("options", "download_sizes", "expected"),
    [
        pytest.param(ordinary(600), SIZES, SharedDownloads(), id="a fast link needs nothing"),
        pytest.param(ordinary(190), SIZES, SharedDownloads(True, False, True), id="a model that serves many segments"),
        pytest.param(ordinary(190), SIZES._replace(segments_served=1, model=100), SharedDownloads(True), id="only one"),
        pytest.param(
            ordinary(190), SIZES._replace(model=200, segments_served=99), SharedDownloads(True), id="too dear now"
        ),
        pytest.param(ordinary(190), SIZES._replace(model=None), SharedDownloads(True), id="a broken model"),
        pytest.param(ordinary(190, 0), SIZES, SharedDownloads(True), id="a slow device"),
        pytest.param(ordinary(130), SIZES._replace(model=0), SharedDownloads(True, True, True), id="a hole is filled"),
        pytest.param(ordinary(5), SIZES, SharedDownloads(), id="nothing fits"),
    ],
)
def test_each_is_bought_only_where_it_pays(options, download_sizes, expected):
    assert best_shared_downloads(options, MEASURES, download_sizes) == expected


def test_a_link_is_fast_from_three_times_the_lowest_quality_whatever_the_estimate():
    assert [is_fast(ordinary(5), 8 * size, 1) for size in (899, 900)] == [False, True]


def test_each_tile_has_its_own_choice():
    options = options_with(SharedDownloads(True, True, True), ordinary(320), MEASURES, SIZES)
    options = options._replace(chances=np.array([0.8, 0.199, 0.001]))
    plan = choose(options)
    assert options.bytes_left == 260
    assert (plan.downloads.tolist(), plan.generated.tolist()) == ([2, 3, SKIP], [False, True, False])
