"""What viewers download through the edge, before and after a video is published again with a layout fitted to them.

All is done by the real commands at their defaults. The layout knows only what the edge learned from requests.
"""

import asyncio
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.support import clips, data
from benchmarks.support.encoded_blocks import CLIPS
from benchmarks.support.testbed import edge_before, scratch, spread
from host_system import processes
from host_system.errors import ViewaheadError
from prediction.players.request_schedule import RequestSchedule
from tile_player.metrics import PlayerMetrics
from tile_player.origin.delayed_origin import folder_handler
from tile_player.origin.origin_thread import OriginThread
from tile_player.replay import Playback, replay
from tiled_dash.geometry.traces import HeadTrace
from viewahead.launch import RunningEdge

# For each clip: the Wu video whose viewers watch it, and from which of its seconds.
_AUDIENCES = {"overpass": (2, 30), "ricoh": (5, 60), "congo": (8, 90), "tunnel": (2, 120)}
_PLAYERS = ("stock", "postloading")
_MANIFEST, _ARRIVAL_SECONDS = "/video/manifest.mpd", 20

Bills = dict[str, dict[str, int]]
"""Bytes and requests, by player."""


def run(quick: bool) -> dict[str, Any]:
    by_clip = {}
    for clip, (video, start) in list(_AUDIENCES.items())[: 1 if quick else None]:
        source = data.data_folder() / "video" / CLIPS[clip]
        with scratch() as folder:
            clips.prepare(source, folder / "video")
            before = _bills(folder, video, start)
            _learn_audience(folder, video, start)
            clips.prepare(source, folder / "video", "--layout=optimal", f"--views={folder}/audience.csv", "--republish")
            by_clip[clip] = _savings(before, _bills(folder, video, start))
    rows = list(by_clip.values())
    return {key: float(np.mean([row[key] for row in rows])) for key in rows[0]} | {"by_clip": by_clip}


def _savings(before: Bills, after: Bills) -> dict[str, float]:
    return {
        f"{player}_{unit}_saved": 1 - after[player][unit] / before[player][unit]
        for player in _PLAYERS
        for unit in ("bytes", "requests")
    }


def _bills(folder: Path, video: int, start: float) -> Bills:
    with _serving(folder) as (origin, edge):
        boards = {player: _watch(origin, edge, data.later_viewers(video), start, player, 1) for player in _PLAYERS}
    return {
        player: {"bytes": metrics.counters.asked_bytes, "requests": metrics.requests}
        for player, metrics in boards.items()
    }


def _learn_audience(folder: Path, video: int, start: float) -> None:
    with _serving(folder) as (origin, edge):
        _watch(origin, edge, data.earlier_viewers(video), start, "stock", _ARRIVAL_SECONDS)
        words = ["export", _MANIFEST, f"--out={folder}/audience.csv", f"--admin={edge.admin_url}"]
        status, said = processes.run([sys.executable, "-m", "viewahead", *words])
    if status:
        raise ViewaheadError(said.strip())


@contextmanager
def _serving(folder: Path) -> Iterator[tuple[OriginThread, RunningEdge]]:
    with OriginThread(folder_handler(folder), 0.02) as origin, edge_before(origin.url) as edge:
        yield origin, edge


def _watch(
    origin: OriginThread, edge: RunningEdge, traces: Sequence[HeadTrace], start: float, player: str, arriving: float
) -> PlayerMetrics:
    scripts = [RequestSchedule(clips.from_second(trace, start), player) for trace in traces]
    delays = spread(len(scripts), arriving)
    playbacks = [Playback(edge.url + _MANIFEST, script, delay) for script, delay in zip(scripts, delays, strict=True)]
    asyncio.run_coroutine_threadsafe(replay(playbacks, metrics := PlayerMetrics()), origin.loop).result()
    if metrics.failures:
        raise ViewaheadError(f"requests failed: {dict(metrics.failures)}")
    return metrics
