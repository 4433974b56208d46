"""What viewers would download of a prepared video, by the sizes of its files."""

from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import numpy as np

from tiled_dash.geometry.sphere import FieldOfView, Floats
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.video import INITIALIZATION, Stage, TiledVideo, Track

_MOMENTS = 5  # of a segment


def mean_download(video: TiledVideo, traces: Sequence[HeadTrace], fov: FieldOfView, *, skips_hidden: bool) -> float:
    """Bytes of tiles for a viewer who takes what they see at the highest quality, and any others at the lowest."""
    total = 0.0
    for stage in video.tiled_stages:
        starts = np.array([stage.time_of(step) for step in stage.clock.steps])
        moments = starts[:, None] + np.linspace(0, stage.segment_duration, _MOMENTS)
        highest, hidden = _sizes(stage, -1), 0 if skips_hidden else _sizes(stage, 0)
        initializations = sum(_size(ladder[0], INITIALIZATION) for ladder in stage.ladders)
        for trace in traces:
            watched = (trace.time[0] <= moments[:, -1]) & (starts <= trace.end)
            if watched.any():
                seen = stage.layout.visible(*trace.at(moments), fov).any(axis=1)
                total += initializations + np.where(seen, highest, hidden)[watched].sum()
    return total / len(traces)


def _sizes(stage: Stage, quality: int) -> Floats:
    """[segment, tile]"""
    return np.array([[_size(ladder[quality], step) for ladder in stage.ladders] for step in stage.clock.steps], float)


def _size(track: Track, step: int) -> int:
    address = track.address(step)
    return Path(url2pathname(urlsplit(address.url).path)).stat().st_size if address else 0
