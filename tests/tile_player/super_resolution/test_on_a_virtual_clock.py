"""The headless player over whole bandwidth logs, with no waiting."""

import asyncio

import numpy as np
import pytest

from benchmarks.support.super_resolution.virtual_clock import VirtualLoop, VirtualSession
from benchmarks.support.super_resolution.virtual_viewing import Visit, watch
from tile_player.network.bandwidth_log import BandwidthLog
from tile_player.network.session import NetworkOptions
from tile_player.origin.delayed_origin import OriginResponse
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.presentation.segments import Address

TURNING = HeadTrace("", np.array([0.0, 12]), np.array([0.0, 170]), np.zeros(2))


def with_and_without(videos, log):
    network = NetworkOptions(6, round_trip=0.04, bandwidth=log)
    return [
        watch(Visit(videos / "video", method, 8, TURNING, network, 0, 1)) for method in ("parsec", "ordinary_video")
    ]


def test_replies_share_the_rate_and_wait_for_a_connection():
    async def arrivals():
        network = NetworkOptions(2, round_trip=0.1, bandwidth=BandwidthLog.steady(8e6))
        session = VirtualSession(network, lambda _: OriginResponse(200, bytes(10**6)), seed=0)
        replies = asyncio.as_completed([session.fetch(Address("")) for _ in range(3)])
        return [asyncio.get_running_loop().time() for reply in replies if await reply]

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        assert runner.run(arrivals()) == pytest.approx([1.2, 2.2, 3.2], abs=0.01)


def test_neither_the_start_nor_an_outage_makes_a_fast_link_look_thin(videos):
    parsec, ordinary = with_and_without(videos, BandwidthLog(np.array([2.5, 3, 9]), np.array([1e8, 0, 1e8])))
    assert min(ordinary.qoe) < 0 < max(ordinary.qoe)
    assert (parsec.qoe, parsec.received) == (ordinary.qoe, ordinary.received)


def test_on_a_thin_link_small_tiles_fill_holes(videos):
    parsec, ordinary = with_and_without(videos, BandwidthLog.steady(5e4))
    assert parsec.view_from["missing"] < ordinary.view_from["missing"]
    assert sum(parsec.qoe) > sum(ordinary.qoe)
