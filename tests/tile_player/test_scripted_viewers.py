import numpy as np
import pytest

from benchmarks.support.testbed import ReferenceOrigin
from prediction.offline.reference_video import reference_manifest
from prediction.players.request_schedule import Habits, RequestSchedule
from tile_player.replay import Playback
from tiled_dash.geometry.layout import Layout
from tiled_dash.geometry.traces import HeadTrace


@pytest.mark.parametrize("habits", [Habits(drift=0.1), Habits(drift=0.1, skips_hidden=True)])
def test_a_segment_is_counted_though_its_last_round_asks_for_nothing(habits):
    trace = HeadTrace("still", np.array([0.0, 1.0]), np.zeros(2), np.zeros(2))
    with ReferenceOrigin({"/v/manifest.mpd": reference_manifest(0.3, Layout.grid(4, 2), 0.05)}, 0) as origin:
        summary = origin.play([Playback(f"{origin.url}/v/0/manifest.mpd", RequestSchedule(trace, habits))])
    assert summary["counts"]["segments"] == 6
