import numpy as np
import pytest

from benchmarks.support.viewport_stream.outages import Viewing, best_hrr, hrr_outside_outages, outage_share, recoveries
from tile_player.network.bandwidth_log import BandwidthLog
from tile_player.viewport_stream.scoring import Display

LINK = BandwidthLog(np.array([3.0, 2, 60]), np.array([80e6, 0, 80e6]))


def viewing(missed):
    """Ten seconds of ten frames, from the link's second 1 on."""
    return Viewing(LINK, 0.02, [Display(1.05 + frame / 10, None if frame in missed else 1.0) for frame in range(100)])


def test_a_stream_is_back_only_once_it_stays():
    seen = viewing({*range(20, 43), 45})
    assert outage_share([seen]) == 0.2
    assert hrr_outside_outages([seen]) == 76 / 80
    assert recoveries(seen) == pytest.approx([0.65])


def test_a_stream_that_never_comes_back_is_charged_to_the_end():
    assert recoveries(viewing(range(20, 100))) == pytest.approx([5.95])


@pytest.mark.parametrize(("lead", "best"), [(0.1, 0.81), (0.7, 0.87), (2.2, 1)])
def test_the_best_sender_bridges_as_much_of_an_outage_as_its_lead(lead, best):
    assert best_hrr(viewing(()), 1000, lead) == best


def test_the_best_sender_cannot_outrun_the_link():
    thin = viewing(())._replace(link=BandwidthLog.steady(40_000))
    assert best_hrr(thin, 1000) == pytest.approx(0.5, abs=0.03)
