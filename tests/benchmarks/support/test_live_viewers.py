import asyncio

import pytest

from benchmarks.support.audience import held_out_traces
from benchmarks.support.live_origin import KINDS, live_origin
from benchmarks.support.live_viewers import LiveViewer
from benchmarks.support.origin_side import judge


@pytest.mark.parametrize("kind", KINDS)
def test_without_a_cache_every_tile_is_there_when_asked_for_and_none_is_a_hit(kind, data, monkeypatch):
    monkeypatch.setenv("VIEWAHEAD_DATA", str(data))
    trace = held_out_traces()[0]
    with live_origin(kind) as origin:
        viewer = LiveViewer(origin, origin.url, "copy")
        asyncio.run_coroutine_threadsafe(viewer.watch(trace, range(2), lambda _: 0), origin.loop).result()
    assert viewer.failures == 0
    assert len({tile.request.path for tile in viewer.tiles}) == 48
    assert judge([tile.request for tile in viewer.tiles], origin.transfers)["hit_rate"] == 0
