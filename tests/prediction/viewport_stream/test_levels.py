import pytest

from prediction.viewport_stream.levels import BitrateLevels


@pytest.mark.parametrize(
    ("mbps", "hrr", "current", "level"),
    [
        (100, 1, 1, 5),
        (54, 1, 5, 4),  # 48 and the panorama's 2 are over nine tenths of it
        (25, 1, 5, 3),
        (25, 1, 1, 3),
        (12, 1, 5, 1),
        (3, 1, 5, 1),
        (100, 0.5, 5, 1),  # a sharp half beside a blurred one is worse than none
    ],
)
def test_the_level_for_a_link(mbps, hrr, current, level):
    assert BitrateLevels(48e6, 2e6).choose(mbps * 1e6, hrr, current) == level
