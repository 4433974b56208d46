"""PARSEC beside four other players, on real clips and links, through the edge. Models' bytes count like any others."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from benchmarks.support import clips, data
from benchmarks.support.super_resolution import baselines as tile_choices
from benchmarks.support.super_resolution import clips as rebuilding_clips
from benchmarks.support.super_resolution.clips import SEGMENTS
from benchmarks.support.super_resolution.in_the_browser import browser_qoe
from benchmarks.support.testbed import edge_before, scratch
from media_prep.annotation.side_files import tiled_video
from prediction.players.request_schedule import Script
from super_resolution.enlarging import MicroModel, scaled
from super_resolution.offer import HALF_SCALE, Offer
from tile_player.metrics import PlayerMetrics
from tile_player.network.bandwidth_log import BandwidthLog, read_bandwidth_log
from tile_player.network.session import NetworkOptions
from tile_player.origin.origin_thread import OriginThread
from tile_player.replay import Playback, run_together
from tile_player.super_resolution.choice import choose
from tile_player.super_resolution.scoring import Scores
from tile_player.super_resolution.viewing import Method, ParsecViewing
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.pictures import Original, decoded_luma, psnr

_METHODS = {
    "viewport_only": Method(False, False, tile_choices.viewport_only),
    "with_neighbours": Method(False, False, tile_choices.with_neighbours),
    "ordinary_video": Method(False, False),
    "bicubic": Method(True, False),
    "parsec": Method(),
}
_THIN = ("1_mbps", "fcc_10022")
_SECONDS, _ROUND_TRIP = 12, 0.04
_VIEWERS_AT_ONCE = 2  # each has a core for the models
_BROWSER_CLIP = "people"  # small, because the cores have to stand in for a graphics processor

ScoresByLink = dict[str, dict[str, Scores]]


def run(quick: bool) -> dict[str, Any]:
    names = ["overpass", "tunnel"] if quick else ["city", "overpass", "tunnel"]
    with scratch() as folder, ThreadPoolExecutor(2) as pool:
        everything = names if quick else [*names, _BROWSER_CLIP]
        made = list(pool.map(lambda name: rebuilding_clips.prepare(name, folder, quick), everything))
        originals = {name: rebuilding_clips.looped_original(folder / f"{name}.mp4") for name in names}
        gains = {name: _gain_in_view(folder / name, originals[name]) for name in names}
        metrics = PlayerMetrics()
        scores = {name: _play(folder, name, originals[name], metrics, quick) for name in names}
        return {
            **_compared(scores),
            "psnr_gain_db": fmean(gains.values()),
            "psnr_gain_db_by_clip": gains,
            **({} if quick else {"browser": browser_qoe(folder, _BROWSER_CLIP, _viewers()[0])}),
            **_greedy_beside_exact(),
            "failed_requests": metrics.failures.total(),
            "prepared": dict(zip(everything, made, strict=True)),
        }


def _viewers() -> list[HeadTrace]:
    return [clips.from_second(data.later_viewers(video)[at], 30) for at, video in enumerate(data.TEST_VIDEOS)]


def _play(folder: Path, clip: str, original: Original, metrics: PlayerMetrics, quick: bool) -> ScoresByLink:
    """The methods play side by side, each on a link of its own. Pixels are scored for each link's first viewer."""
    links = {f"{rate:g}_mbps": BandwidthLog.steady(rate * 1e6) for rate in ((1,) if quick else (0.5, 1, 2))}
    logs = sorted((data.data_folder() / "bandwidth").iterdir())[slice(2, 4) if quick else slice(None)]
    links |= {file.stem: read_bandwidth_log(file) for file in logs}
    scores = {name: {label: Scores() for label in _METHODS} for name in links}
    viewers, turn = _viewers(), asyncio.Semaphore(_VIEWERS_AT_ONCE)

    async def watch(url: str, name: str, trace: HeadTrace) -> None:
        play = Playback(url, Script(trace, seconds=_SECONDS - 0.1))
        network = NetworkOptions(6, round_trip=_ROUND_TRIP, bandwidth=links[name])
        truth = original if trace is viewers[0] else None
        viewings = (
            ParsecViewing(play, network, metrics, scores[name][each], _METHODS[each], truth) for each in _METHODS
        )
        async with turn:
            await run_together([each.run() for each in viewings])

    with OriginThread(clips.looped(folder, SEGMENTS, _SECONDS), 0) as origin, edge_before(origin.url) as edge:
        watching = [
            watch(f"{edge.url}/{clip}/manifest.mpd", name, trace)
            for name, link in links.items()
            for trace in viewers[: None if link.rates.mean() < 5e6 else 1]
        ]
        asyncio.run_coroutine_threadsafe(run_together(watching), origin.loop).result()
    return scores


def _compared(scores: Mapping[str, ScoresByLink]) -> dict[str, Any]:
    pooled = defaultdict[str, dict[str, Scores]](lambda: defaultdict(Scores))
    for by_link in scores.values():
        for link, methods in by_link.items():
            for label, own in methods.items():
                pooled[link][label].add(own)
    return {
        **_gains(pooled),
        "clips": {clip: _gains(by_link) for clip, by_link in scores.items()},
        "links": {link: {label: own.summary() for label, own in methods.items()} for link, methods in pooled.items()},
    }


def _gains(scores: ScoresByLink) -> dict[str, Any]:
    def qoe(label: str, links: Iterable[str]) -> float:
        return fmean(fmean(scores[link][label].qoe) for link in links)

    def gain_over(label: str, links: Iterable[str]) -> float:
        return (qoe("parsec", links) - qoe(label, links)) / abs(qoe(label, links))

    over_ordinary = {link: gain_over("ordinary_video", [link]) for link in scores}
    return {
        "qoe_gain": gain_over("with_neighbours", _THIN),
        "qoe_gain_over_ordinary_video": gain_over("ordinary_video", _THIN),
        "qoe_gain_from_rebuilding": gain_over("bicubic", _THIN),
        "qoe_vs_ordinary_worst": min(over_ordinary.values()),
        "qoe_vs_ordinary": over_ordinary,
        "qoe_on_thin_links": {label: qoe(label, _THIN) for label in _METHODS},
    }


def _gain_in_view(folder: Path, original: Original) -> float:
    """Of views drawn wholly from rebuilt tiles, over the same small tiles scaled bicubically: the middle quality."""
    period = tiled_video((folder / "manifest.mpd").read_bytes(), folder / "manifest.mpd").tiled_periods[0]
    offer, whole, gains = Offer.of(period), period.timing_track.representation.region, []
    assert offer
    assert whole
    size = whole.total_width, whole.total_height
    model = MicroModel((folder / "models/1.onnx").read_bytes(), HALF_SCALE)
    count = round(period.segment_duration * period.timing_track.representation.frame_rate)
    frames = [count // 4, 3 * count // 4]
    for segment_index in range(SEGMENTS):
        by_model, by_scaling = np.zeros((2, len(frames), *size[::-1]), np.uint8)
        for ladder, halves in zip(period.ladders, offer.halves, strict=True):
            region, files = ladder[0].representation.region, folder / halves[len(halves) // 2].representation.id
            assert region
            small = decoded_luma((files / "init.mp4").read_bytes(), (files / f"{segment_index + 1}.m4s").read_bytes())[
                frames
            ]
            place = np.s_[:, region.y : region.y + region.height, region.x : region.x + region.width]
            area = 0, 0, region.width, region.height
            by_model[place], by_scaling[place] = model.rebuilt(small, area), scaled(small, area, HALF_SCALE)
        for frame, rebuilt, plain in zip(frames, by_model, by_scaling, strict=True):
            seconds = period.time_of(segment_index) + (frame + 0.5) / count * period.segment_duration
            for trace, later in ((trace, later) for trace in _viewers() for later in range(0, 120, 20)):
                yaw, pitch = map(float, trace.at(seconds + later))
                view = Camera(yaw, pitch).pixel_sources((400, 336), size)
                truth = original(seconds, size).ravel()[view]
                gains.append(psnr(rebuilt.ravel()[view], truth) - psnr(plain.ravel()[view], truth))
    return fmean(gains)


def _greedy_beside_exact() -> dict[str, Any]:
    random, seconds, gaps = np.random.default_rng(1), [], []
    for _ in range(300):
        large, small = (tile_choices.synthetic_options(random, tiles, 5) for tiles in (200, 6))
        began = time.perf_counter()
        choose(large)
        seconds.append(time.perf_counter() - began)
        gaps.append(float(small.worth(tile_choices.exact(small)) - small.worth(choose(small))))
    return {
        "choice_ms": {"p50": 1000 * np.median(seconds), "p99": 1000 * np.percentile(seconds, 99)},
        "levels_below_optimum": {"mean": fmean(gaps), "worst": max(gaps), "exact_share": np.mean(np.less(gaps, 1e-9))},
    }
