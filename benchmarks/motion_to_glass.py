"""The browser player following Wu viewers: direct, through a plain cache, and through Viewahead two ways."""

import sys
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from playwright.sync_api import Browser, sync_playwright

from benchmarks.support import chromium, data
from benchmarks.support.testbed import edge_before, scratch
from host_system.processes import run as run_program
from prediction.offline.reference_video import ORIGIN_DELAY
from tile_player.origin.origin_thread import OriginThread
from tiled_dash.geometry.traces import HeadTrace
from viewahead.demo.on_demand import under_any_name

_VIEWPORT = 200, 167  # 100° by 90°; small, because two cores have to stand in for the GPU
_ROUTES = {
    "direct": "--predictor=none",
    "plain_cache": "--predictor=none",
    "viewahead": "--ignore-poses",
    "reporting": "--predictor=auto",
}


def run(quick: bool) -> dict[str, Any]:
    # One test viewer of each test video.
    traces = [data.later_viewers(video)[number] for number, video in enumerate(data.TEST_VIDEOS)]
    seconds = {True: 14 if quick else 39, False: 5 if quick else 12}
    runs: dict[str, dict[str, Any]] = {}
    with scratch() as folder, sync_playwright() as playwright, chromium.launch(playwright) as browser:
        clip = data.data_folder() / "video/ricoh_people_640x322_40s.mp4"
        run_program([sys.executable, "-m", "viewahead", "prepare", clip, "--out", folder])
        for number, trace in enumerate(traces):
            _write_trace(trace, folder / f"{number}.csv")
        with OriginThread(under_any_name(folder), ORIGIN_DELAY) as origin:
            for route, flag in _ROUTES.items():
                with edge_before(origin.url, flag) as edge:
                    for postload in (True,) if route == "reporting" else (True, False):
                        server = origin.url if route == "direct" else edge.url
                        name = f"{route}_{'on' if postload else 'off'}"
                        folders = [f"{server}/{name}-{number}" for number in range(len(traces))]
                        runs[name] = _watch(browser, edge.url, folders, postload, seconds[postload])
                        print(name, runs[name], flush=True)
    mean = {name: each["mean_ms"] for name, each in runs.items()}
    return {
        "postload_cut": 1 - mean["viewahead_on"] / mean["viewahead_off"],
        "postload_cut_direct": 1 - mean["direct_on"] / mean["direct_off"],
        "edge_cut": 1 - mean["viewahead_on"] / mean["direct_on"],
        "success": runs["viewahead_on"]["success"],
        "success_reporting": runs["reporting_on"]["success"],
        "runs": runs,
    }


def _write_trace(trace: HeadTrace, file: Path) -> None:
    rows = (
        f"{time:.2f},{yaw:.2f},{pitch:.2f}"
        for time, yaw, pitch in zip(trace.time[:500], trace.yaw, trace.pitch, strict=False)
    )
    file.write_text("\n".join(["time,yaw,pitch", *rows]))


def _watch(
    browser: Browser, player_host: str, folders: Sequence[str], postload: bool, seconds: float
) -> dict[str, Any]:
    turns, stalls, levels = list[Any](), 0, list[int]()
    for number, folder in enumerate(folders):
        with browser.new_context(viewport={"width": _VIEWPORT[0], "height": _VIEWPORT[1]}) as context:
            page = context.new_page()
            options = f"manifest={folder}/manifest.mpd&hands-free={folder}/{number}.csv&postload={postload:d}"
            page.goto(f"{player_host}/_viewahead/player/?{options}")
            page.locator("#controls").evaluate("controls => controls.style.display = 'none'")
            page.wait_for_function(
                f"() => self.player?.shown?.time > {seconds}", polling=250, timeout=seconds * 3000 + 20_000
            )
            own, stalled, level = page.evaluate(
                "() => [player.motionToGlass.turns, player.stalls, player.shown.held.level]"
            )
            turns, stalls, levels = turns + own, stalls + stalled, [*levels, level]
    return {
        "turns": len(turns),
        "mean_ms": fmean(turn["milliseconds"] for turn in turns),
        "success": fmean(turn["success"] for turn in turns),
        "stalls": stalls,
        "lowest_final_quality": min(levels),
    }
