"""PARSEC beside four other players, on real clips and links. Models' bytes count like any others.

Many viewers play on a virtual clock. One also plays live through the edge, which checks that run and gives PSNR.
"""

import asyncio
import multiprocessing
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from benchmarks.support import clips, data
from benchmarks.support.super_resolution import baselines
from benchmarks.support.super_resolution import clips as rebuilding_clips
from benchmarks.support.super_resolution.baselines import METHODS
from benchmarks.support.super_resolution.clips import SEGMENTS
from benchmarks.support.super_resolution.comparison import ORDINARY_AGAIN, Viewing, comparison, live_beside_virtual
from benchmarks.support.super_resolution.in_the_browser import browser_qoe
from benchmarks.support.super_resolution.later_drawn import LaterDrawnScores
from benchmarks.support.super_resolution.virtual_viewing import Visit, watch
from benchmarks.support.testbed import edge_before
from media_prep.annotation.side_files import tiled_video
from prediction.players.request_schedule import RequestSchedule
from super_resolution.enlarging import MicroModel, scaled
from super_resolution.manifest_tracks import HALF_SCALE, SuperResolutionTracks
from tile_player.metrics import PlayerMetrics
from tile_player.network.bandwidth_log import BandwidthLog, read_bandwidth_log
from tile_player.network.session import NetworkOptions
from tile_player.origin.origin_thread import OriginThread
from tile_player.replay import Playback, run_together
from tile_player.super_resolution.rate_adaptation import choose
from tile_player.super_resolution.viewer import SuperResolutionViewer
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.pictures import Original, decoded_luma, psnr

_THIN = ("1_mbps", "fcc_10022")
_LIVE_LINKS = ("1_mbps", "5g_trace_72_driving")
_SECONDS, _ROUND_TRIP, _CONNECTIONS = 12, 0.04, 6
_CORES = 2
_BROWSER_CLIP = "people"  # small, because the cores have to stand in for a graphics processor


def run(quick: bool) -> dict[str, Any]:
    names = ["overpass", "tunnel"] if quick else ["city", "overpass", "tunnel"]
    everything = names if quick else [*names, _BROWSER_CLIP]
    viewers = _viewers()[: len(data.TEST_VIDEOS) * 2 if quick else None]
    with rebuilding_clips.clip_folder(quick) as folder:
        with ThreadPoolExecutor(_CORES) as pool:
            made = list(pool.map(lambda name: rebuilding_clips.prepare(name, folder, quick), everything))
        virtual = _play_on_virtual_clock([folder / name for name in names], viewers)
        metrics, gains, live = PlayerMetrics(), {}, list[Viewing]()
        for name in names:
            original = rebuilding_clips.looped_original(folder / f"{name}.mp4")
            gains[name] = _gain_in_view(folder / name, original)  # which also decodes the frames that are scored live
            live += _play_live(folder / name, _LIVE_LINKS[: 1 if quick else None], original, metrics)
        return {
            **comparison(virtual, _THIN),
            "viewers_for_each_clip_and_link": len(viewers),
            "live": live_beside_virtual(live, virtual),
            "psnr_gain_db": fmean(gains.values()),
            "psnr_gain_db_by_clip": gains,
            **({} if quick else {"browser": browser_qoe(folder, _BROWSER_CLIP, viewers[0])}),
            **_greedy_beside_exact(),
            "failed_requests": metrics.failures.total(),
            "prepared": dict(zip(everything, made, strict=True)),
        }


def _viewers() -> list[HeadTrace]:
    """Viewer 44 of each test video, then viewer 45 of each, and so on."""
    by_person = zip(*map(data.later_viewers, data.TEST_VIDEOS), strict=True)
    return [clips.from_second(trace, 30) for traces in by_person for trace in traces]


def _one_viewer_of_each_video() -> list[HeadTrace]:
    return [clips.from_second(data.later_viewers(video)[at], 30) for at, video in enumerate(data.TEST_VIDEOS)]


def _networks() -> dict[str, NetworkOptions]:
    logs = {f"{rate:g}_mbps": BandwidthLog.steady(rate * 1e6) for rate in (0.5, 1, 2, 4)}
    logs |= {file.stem: read_bandwidth_log(file) for file in sorted((data.data_folder() / "bandwidth").iterdir())}
    return {link: NetworkOptions(_CONNECTIONS, round_trip=_ROUND_TRIP, bandwidth=log) for link, log in logs.items()}


def _play_on_virtual_clock(videos: Sequence[Path], viewers: Sequence[HeadTrace]) -> list[Viewing]:
    """Viewers arrive evenly over the log's first second, so that an outage begins at every phase of a segment."""
    visits = {}
    for video, (link, network), (number, trace) in product(videos, _networks().items(), enumerate(viewers)):
        ordinary = Visit(video, "ordinary_video", _SECONDS, trace, network, number / len(viewers), seed=number)
        for method in METHODS:
            visits[video.name, link, number, method] = ordinary._replace(method=method)
        visits[video.name, link, number, ORDINARY_AGAIN] = ordinary._replace(seed=len(viewers) + number)
    with ProcessPoolExecutor(_CORES, multiprocessing.get_context("spawn")) as pool:
        scores = pool.map(watch, visits.values(), chunksize=30)
        return [Viewing(*key, own) for key, own in zip(visits, scores, strict=True)]


def _play_live(video: Path, links: Sequence[str], original: Original, metrics: PlayerMetrics) -> list[Viewing]:
    """The first viewer, through the edge. The methods play side by side, each on a link of its own."""
    scores = {(link, method): LaterDrawnScores() for link in links for method in METHODS}
    viewings = [Viewing(video.name, link, 0, method, own) for (link, method), own in scores.items()]
    script = RequestSchedule(_viewers()[0], seconds=_SECONDS - 0.1)
    networks = _networks()

    async def watch_live(playback: Playback, link: str) -> None:
        players = [
            SuperResolutionViewer(playback, networks[link], metrics, each.scores, METHODS[each.method], original)
            for each in viewings
            if each.link == link
        ]
        await run_together([each.run() for each in players])

    with OriginThread(clips.looped(video.parent, SEGMENTS, _SECONDS), 0) as origin, edge_before(origin.url) as edge:
        playback = Playback(f"{edge.url}/{video.name}/manifest.mpd", script)
        for link in links:
            asyncio.run_coroutine_threadsafe(watch_live(playback, link), origin.loop).result()
            with ThreadPoolExecutor(_CORES) as pool:
                list(pool.map(LaterDrawnScores.draw, scores.values()))
    return viewings


def _gain_in_view(folder: Path, original: Original) -> float:
    """Of views drawn wholly from rebuilt tiles, over the same small tiles scaled bicubically: the middle quality."""
    period = tiled_video((folder / "manifest.mpd").read_bytes(), folder / "manifest.mpd").tiled_periods[0]
    small_tracks = SuperResolutionTracks.of(period)
    whole = period.timing_track.representation.region
    gains = []
    assert small_tracks
    assert whole
    size = whole.total_width, whole.total_height
    model = MicroModel((folder / "models/1.onnx").read_bytes(), HALF_SCALE)
    count = round(period.segment_duration * period.timing_track.representation.frame_rate)
    frames, viewers = [count // 4, 3 * count // 4], _one_viewer_of_each_video()
    for segment_index in range(SEGMENTS):
        by_model, by_scaling = np.zeros((2, len(frames), *size[::-1]), np.uint8)
        for ladder, halves in zip(period.ladders, small_tracks.halves, strict=True):
            region = ladder[0].representation.region
            files = folder / halves[len(halves) // 2].representation.id
            assert region
            small = decoded_luma((files / "init.mp4").read_bytes(), (files / f"{segment_index + 1}.m4s").read_bytes())[
                frames
            ]
            place = np.s_[:, region.y : region.y + region.height, region.x : region.x + region.width]
            area = 0, 0, region.width, region.height
            by_model[place] = model.rebuilt(small, area)
            by_scaling[place] = scaled(small, area, HALF_SCALE)
        for frame, rebuilt, plain in zip(frames, by_model, by_scaling, strict=True):
            seconds = period.time_of(segment_index) + (frame + 0.5) / count * period.segment_duration
            for trace, later in ((trace, later) for trace in viewers for later in range(0, 120, 20)):
                yaw, pitch = map(float, trace.at(seconds + later))
                view = Camera(yaw, pitch).pixel_sources((400, 336), size)
                truth = original(seconds, size).ravel()[view]
                gains.append(psnr(rebuilt.ravel()[view], truth) - psnr(plain.ravel()[view], truth))
    return fmean(gains)


def _greedy_beside_exact() -> dict[str, Any]:
    random, seconds, gaps = np.random.default_rng(1), [], []
    for _ in range(300):
        large, small = (baselines.synthetic_options(random, tiles, 5) for tiles in (200, 6))
        began = time.perf_counter()
        choose(large)
        seconds.append(time.perf_counter() - began)
        gaps.append(float(small.worth(baselines.exact(small)) - small.worth(choose(small))))
    return {
        "choice_ms": {"p50": 1000 * np.median(seconds), "p99": 1000 * np.percentile(seconds, 99)},
        "levels_below_optimum": {"mean": fmean(gaps), "worst": max(gaps), "exact_share": np.mean(np.less(gaps, 1e-9))},
    }
