"""The HTTP/2 paper's experiments: ways of asking for tiles, over imitated links, through the edge."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from benchmarks.support import clips, data
from benchmarks.support.certificates import Certificate
from benchmarks.support.testbed import edge_before, scratch
from prediction.players.request_schedule import RequestSchedule
from tile_player.adaptive import AdaptiveViewer
from tile_player.metrics import PlayerMetrics
from tile_player.network.bandwidth_log import BandwidthLog, read_bandwidth_log
from tile_player.network.session import NetworkOptions
from tile_player.origin.origin_thread import OriginThread
from tile_player.replay import Playback, run_together

_LAYOUTS = {"untiled": ["--grid=1x1"], "tiled": ["--layout=polar", "--equator=12"]}
# Each way's HTTP version, its connections, and whether a segment is one request.
_WAYS = {
    "http1_serial": (1, 1, False),
    "http1_six": (1, 6, False),
    "http2": (2, 1, False),
    "single_request": (1, 1, True),
}
_CLIP_SEGMENTS = 4


def run(quick: bool) -> dict[str, Any]:
    seconds = 20 if quick else 40
    links = {
        "35_mbps_100_ms": (0.1, BandwidthLog.steady(35e6)),
        "4g_50_ms": (0.05, read_bandwidth_log(data.data_folder() / "bandwidth/report_bus_0001.log")),
        "5_mbps_50_ms": (0.05, BandwidthLog.steady(5e6)),
    }
    with scratch() as folder:
        for name, flags in _LAYOUTS.items():
            clips.prepare(
                data.data_folder() / "video/overpass_2048x1024_4s.mp4", folder / name, "--ladder=30,25,20", *flags
            )
        cert, key = Certificate.self_signed(folder)
        tls = f"--tls-cert={cert}", f"--tls-key={key}"
        with (
            OriginThread(clips.looped(folder, _CLIP_SEGMENTS, seconds), 0) as origin,
            edge_before(origin.url, *tls) as edge,
        ):
            results = {}
            for name, (round_trip, bandwidth) in links.items():
                network = NetworkOptions(authority=cert, round_trip=round_trip, bandwidth=bandwidth)
                results[name] = asyncio.run_coroutine_threadsafe(_compare(edge.url, network), origin.loop).result()
    far, mobile = results["35_mbps_100_ms"], results["4g_50_ms"]
    throughput = {way: far[f"{way}_predictive"]["throughput_mbps"] for way in _WAYS}
    return {
        "throughput_gain": throughput["single_request"] / throughput["http1_serial"],
        "gain_over_http2": throughput["single_request"] / throughput["http2"],
        "bytes_saved": 1 - mobile["single_request_view"]["bytes"] / mobile["untiled"]["bytes"],
        "bytes_saved_by_the_papers_heuristic": 1
        - mobile["single_request_predictive"]["bytes"] / mobile["untiled"]["bytes"],
        "links": results,
    }


async def _compare(edge_url: str, network: NetworkOptions) -> dict[str, Any]:
    """All at once, each viewer on a link of their own."""
    runs = {"untiled": ("untiled", "http1_serial", "view"), "single_request_view": ("tiled", "single_request", "view")}
    runs |= {f"{way}_{method}": ("tiled", way, method) for way in _WAYS for method in ("zones", "predictive")}
    metrics = {name: PlayerMetrics() for name in runs}
    viewings: list[Coroutine[Any, Any, None]] = []
    for name, (video, way, method) in runs.items():
        http, connections, bundle = _WAYS[way]
        for number, wu_video in enumerate(data.TEST_VIDEOS):
            play = Playback(
                f"{edge_url}/{video}/manifest.mpd",
                RequestSchedule(data.later_viewers(wu_video)[number]),
                len(viewings) / 30,
            )
            own = network._replace(http=http, connections=connections)
            viewings.append(AdaptiveViewer(play, own, metrics[name], method, bundle).run())
    await run_together(viewings)
    failed = sum(each.failures.total() for each in metrics.values())
    return {name: each.experience.summary() for name, each in metrics.items()} | {"failed_requests": failed}
