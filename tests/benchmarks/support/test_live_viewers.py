import asyncio

import pytest

from benchmarks.support.live_origin import KINDS, live_origin
from benchmarks.support.live_viewers import LiveViewer
from benchmarks.support.origin_side import judge
from tests.support.media import make_video
from tests.support.objects import turning_head


@pytest.mark.parametrize("kind", KINDS)
def test_without_a_cache_every_tile_is_there_when_asked_for_and_none_is_a_hit(kind, tmp_path):
    trace = turning_head(20)
    with live_origin(kind, make_video(tmp_path / "clip.mp4", rate="10")) as origin:
        viewer = LiveViewer(origin, origin.url, "copy")
        asyncio.run_coroutine_threadsafe(viewer.watch(trace, range(2), lambda _: 0), origin.loop).result()
    assert viewer.failures == 0
    assert len({tile.request.path for tile in viewer.tiles}) == 48
    assert judge([tile.request for tile in viewer.tiles], origin.transfers)["hit_rate"] == 0
