"""The browser player's QoE with and without small tiles, on links that Chromium throttles."""

import json
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import numpy as np
from playwright.sync_api import Browser, Page, Route, sync_playwright
from playwright.sync_api import TimeoutError as BrowserTimeout

from benchmarks.support import chromium, clips
from benchmarks.support.super_resolution.clips import SEGMENTS
from benchmarks.support.testbed import edge_before
from host_system.errors import ViewaheadError
from media_prep.annotation.side_files import tiled_video
from tile_player.origin.origin_thread import OriginThread
from tile_player.super_resolution.rate_adaptation import MISS_WEIGHT, qoe
from tiled_dash.geometry.layout import Layout
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.traces import SAMPLE_INTERVAL, HeadTrace

_LINKS = (0.5, 1, 2, 8)  # times the rate of the whole sphere's lowest quality
_SECONDS, _ROUND_TRIP_MS = 12, 40
_PATIENCE_SECONDS = 60
_MAY_REBUILD = {"parsec": True, "ordinary_video": False, "ordinary_again": False}
_IS_OVER = "() => self.player?.ended || document.getElementById('problem')?.textContent"
_VIEWPORT = 120, 101  # 100° by 90°
_WATCH = """([times, yaws, pitches, interval, mayRebuild]) => {
  self.samples = [];
  const follow = (player) => {
    player.rebuilding.mayRebuild = mayRebuild;
    player.head.guide = (time) => {
      const at = Math.max(0, times.findLastIndex((each) => each <= time));
      return { yaw: yaws[at], pitch: pitches[at] };
    };
    setInterval(() => {
      const { shown, rebuilding, head, clock } = player;
      if (!shown?.inView || !(samples.length || clock.running)) return;
      const level = (tile) => {
        if (shown.tiles[tile]) return shown.tiles[tile].piece.quality + 1;
        return shown.held.standIns(tile).some((each) => shown.tiles[each]) ? rebuilding.drawn[tile]?.level ?? 0 : 0;
      };
      const levels = shown.inView.map((_, tile) => level(tile));
      samples.push([shown.held.segment.index, head.yaw, head.pitch, levels, player.waiting]);
    }, interval);
  };
  let opened;
  Object.defineProperty(self, "player", { get: () => opened, set: (player) => follow((opened = player)) });
}"""


class Sample(NamedTuple):
    """What was on the screen at one moment."""

    segment: int
    yaw: float
    pitch: float
    levels: list[float]
    is_stalled: bool


def browser_qoe(folder: Path, clip: str, trace: HeadTrace) -> dict[str, Any]:
    """The three ways play side by side. The browser waits for a late tile, and a stalled view counts as missing."""
    manifest = folder / clip / "manifest.mpd"
    period = tiled_video(manifest.read_bytes(), manifest).tiled_periods[0]
    lowest = sum(ladder[0].representation.bandwidth for ladder in period.ladders)
    links = dict[str, Any]()
    with (
        OriginThread(clips.looped(folder, SEGMENTS, _SECONDS), 0) as origin,
        edge_before(origin.url) as edge,
        sync_playwright() as playwright,
        chromium.launch(playwright) as browser,
    ):
        url = f"{edge.url}/_viewahead/player/?manifest=/{clip}/manifest.mpd&adaptation=parsec"
        for times in _LINKS:
            visits = _visit(browser, url, times * lowest, trace)
            ways = {way: _summary(period.layout, samples) for way, samples in visits.items()}
            ordinary = ways["ordinary_video"]["qoe"]
            links[f"{times * lowest / 1e6:.2f}_mbps"] = {
                **ways,
                "gain": (ways["parsec"]["qoe"] - ordinary) / abs(ordinary),
                "ordinary_vs_itself": (ways["ordinary_again"]["qoe"] - ordinary) / abs(ordinary),
            }
    return {"qoe_vs_ordinary_worst": min(each["gain"] for each in links.values()), "links": links}


def _visit(browser: Browser, url: str, rate: float, trace: HeadTrace) -> dict[str, list[Sample]]:
    """A player that is not through in time is stopped where it is."""
    pages = {way: _open(browser, url, rate, trace, may_rebuild) for way, may_rebuild in _MAY_REBUILD.items()}
    deadline, visits = time.monotonic() + _PATIENCE_SECONDS, {}
    for page in pages.values():
        with suppress(BrowserTimeout):
            page.wait_for_function(_IS_OVER, polling=250, timeout=1000 * max(1, deadline - time.monotonic()))
    for way, page in pages.items():
        if problem := page.text_content("#problem"):
            raise ViewaheadError(f"the browser player stopped: {problem}")
        visits[way] = [Sample(*each) for each in page.evaluate("() => samples")]
        page.context.close()
    return visits


def _open(browser: Browser, url: str, rate: float, trace: HeadTrace, may_rebuild: bool) -> Page:
    page = browser.new_context(viewport={"width": _VIEWPORT[0], "height": _VIEWPORT[1]}).new_page()
    tools = page.context.new_cdp_session(page)
    tools.send("Network.enable")
    link = {"offline": False, "latency": _ROUND_TRIP_MS, "downloadThroughput": rate / 8, "uploadThroughput": -1}
    # The player's own files come at full speed. Its request for the manifest is held until the link is throttled.
    held, times = list[Route](), np.arange(0, _SECONDS, 0.02)
    page.route(lambda address: urlsplit(address).path.endswith(".mpd"), lambda route: held.append(route), times=1)
    poses = [each.tolist() for each in (times, *trace.at(times))]
    page.add_init_script(f"({_WATCH})({json.dumps([*poses, 1000 * SAMPLE_INTERVAL, may_rebuild])})")
    page.goto(url, wait_until="commit")
    while not held:
        page.wait_for_timeout(20)
    tools.send("Network.emulateNetworkConditions", link)
    held[0].continue_()
    return page


def _summary(layout: Layout, samples: Sequence[Sample]) -> dict[str, float]:
    scores, previous = [], None
    for segment in sorted({each.segment for each in samples}):
        own = [each for each in samples if each.segment == segment]
        shares = np.ravel([layout.shares_of_view(Camera(each.yaw, each.pitch)) for each in own]) / len(own)
        levels = np.ravel([np.multiply(each.levels, not each.is_stalled) for each in own])
        scores.append(float(qoe(shares, levels, previous)))
        previous = float(shares @ levels)
    never_shown = [-MISS_WEIGHT] * (_SECONDS - len(scores))
    return {
        "qoe": fmean(scores + never_shown),
        "stalled": fmean([each.is_stalled for each in samples] or [1]),
        "segments_shown": len(scores),
    }
