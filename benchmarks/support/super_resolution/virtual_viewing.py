"""The headless player's own code on a virtual clock, with the real manifest and the real files' sizes.

Nothing is decoded and no model runs. QoE needs only the levels in the manifest, and the time that a model takes.
"""

import asyncio
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple, cast
from unittest.mock import patch
from urllib.parse import urlsplit

import numpy as np

from benchmarks.support import clips
from benchmarks.support.super_resolution.baselines import METHODS
from benchmarks.support.super_resolution.clips import SEGMENTS
from benchmarks.support.super_resolution.virtual_clock import VirtualLoop, VirtualSession
from media_prep.annotation.side_files import tiled_video
from prediction.players.request_schedule import RequestSchedule
from super_resolution.enlarging import Area
from tile_player.metrics import PlayerMetrics
from tile_player.network.session import NetworkOptions
from tile_player.origin.delayed_origin import OriginRequest, OriginResponse
from tile_player.replay import Playback
from tile_player.super_resolution import fetching, segment, viewer
from tile_player.super_resolution.scoring import Scores
from tiled_dash.geometry.sphere import Pixels
from tiled_dash.geometry.traces import HeadTrace

_SECONDS_PER_PIXEL = 3e-8  # to decode and rebuild, as timed on one core of an AMD EPYC


class Visit(NamedTuple):
    clip: Path
    method: str
    seconds: int
    trace: HeadTrace
    network: NetworkOptions
    log_offset: float
    """Where in the bandwidth log the viewer arrives."""
    seed: int
    """Of the few milliseconds that each reply waits at the edge."""


class _TimedModel:
    """Takes a micro-model's time, and gives a blank tile."""

    def __init__(self, content: bytes, scale: int) -> None:
        pass

    def rebuilt(self, small: Pixels, area: Area) -> Pixels:
        frames = _blank(len(small), area[3], area[2])
        cast(VirtualLoop, asyncio.get_running_loop()).spend(frames.size * _SECONDS_PER_PIXEL)
        return frames


def watch(visit: Visit) -> Scores:
    script = RequestSchedule(visit.trace, seconds=visit.seconds - 0.1)
    scores = Scores()
    playback = Playback(f"http://edge.invalid/{visit.clip.name}/manifest.mpd", script, delay=visit.log_offset)
    answers = _answers(visit.clip.parent, visit.seconds)
    with (
        patch.object(viewer, "Session", lambda network: VirtualSession(network, answers, visit.seed)),
        patch.object(fetching, "MicroModel", _TimedModel),
        patch.object(segment, "decoded_luma", lambda *_: _blank(_frames_in_segment(visit.clip), 1, 1)),
        asyncio.Runner(loop_factory=VirtualLoop) as runner,
    ):
        runner.run(
            viewer.SuperResolutionViewer(
                playback, visit.network, PlayerMetrics(), scores, METHODS[visit.method], None
            ).run()
        )
    return scores


def _blank(*shape: int) -> Pixels:
    return np.broadcast_to(np.uint8(0), shape)


@cache
def _frames_in_segment(clip: Path) -> int:
    manifest = clip / "manifest.mpd"
    period = tiled_video(manifest.read_bytes(), manifest).tiled_periods[0]
    return round(period.segment_duration * period.timing_track.representation.frame_rate)


@cache
def _answers(folder: Path, seconds: int) -> Callable[[str], OriginResponse]:
    content = clips.looped(folder, SEGMENTS, seconds)
    return cache(lambda url: content(OriginRequest("GET", urlsplit(url).path, {}, 0)))
