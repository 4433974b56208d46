import numpy as np
import pytest

from benchmarks.support.super_resolution.baselines import exact, fits, synthetic_options
from super_resolution.manifest_tracks import SegmentMeasures
from tile_player.super_resolution.chances import view_chances
from tile_player.super_resolution.rate_adaptation import SKIP, Options, choose, qoe
from tiled_dash.geometry.layout import Layout
from tiled_dash.geometry.sphere import DEFAULT_FOV
from tiled_dash.geometry.traces import HeadTrace


def test_the_qoe_counts_quality_misses_spread_and_change():
    assert qoe(np.array([0.5, 0.5]), np.array([4, 0]), 3) == 2 - 2 * 0.5 - 0.5 * (2 + 1)


def test_the_likeliest_is_downloaded_the_next_generated_and_the_rest_skipped():
    sizes = np.tile([100.0, 200.0], (3, 1))
    options = Options.ordinary(np.array([0.8, 0.15, 0.05]), sizes, np.ones(3), 250, 1.5, None)
    options = options._replace(plain=np.tile([0.5, 1, 2], (3, 1)), rebuilt=np.tile([1.0, 1, 2], (3, 1)))

    def plan(**changes):
        return [each.tolist() for each in choose(options._replace(**changes))]

    assert plan() == [[2, SKIP, SKIP], [False, True, False]]
    assert plan(bytes_left=-5, seconds_left=0) == [[SKIP] * 3, [False] * 3]
    assert plan(bytes_left=1e6) == [[2] * 3, [False] * 3]


def test_the_greedy_choice_fits_and_is_near_the_optimum():
    random = np.random.default_rng(3)
    cases = [synthetic_options(random, 5, 3) for _ in range(100)]
    assert all(fits(each, choose(each)) for each in [*cases, synthetic_options(random, 200, 5)])
    gaps = [each.worth(exact(each)) - each.worth(choose(each)) for each in cases]
    assert min(gaps) > -1e-9
    assert np.mean(gaps) < 0.12


def chances(yaws, measures=None):
    trace = HeadTrace("", np.array([0.9, 1, 2]), np.array(yaws, float), np.zeros(3))
    return view_chances(Layout.grid(6, 1), DEFAULT_FOV, trace, 1, 1, measures)


def test_chances_follow_the_head_across_the_seam_and_never_its_future():
    turning = chances([140, 150, 150])
    assert turning.sum() == pytest.approx(1)
    assert turning[0] > 1.3 * turning[4]
    assert turning.tolist() == chances([140, 150, 0]).tolist()


@pytest.mark.parametrize("name", ["saliency", "motion"])
def test_what_draws_the_eye_draws_the_chances(name):
    plain = SegmentMeasures(0, *np.zeros((6, 6)))
    assert chances([0, 0, 0], plain._replace(**{name: np.eye(6)[4]}))[4] > chances([0, 0, 0], plain)[4] * 1.1
