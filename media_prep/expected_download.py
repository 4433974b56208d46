"""What viewers would download of a prepared video, by the sizes of its files."""

from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import numpy as np

from tiled_dash.geometry.sphere import FieldOfView, Floats
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.video import INITIALIZATION, TiledPeriod, TiledVideo, Track

_MOMENTS = 5  # of a segment


def mean_download(video: TiledVideo, traces: Sequence[HeadTrace], fov: FieldOfView, *, skips_hidden: bool) -> float:
    """Bytes of tiles for a viewer who takes what they see at the highest quality, and any others at the lowest."""
    total = 0.0
    for period in video.tiled_periods:
        starts = np.array([period.time_of(segment_index) for segment_index in period.timing_track.segment_indices])
        moments = starts[:, None] + np.linspace(0, period.segment_duration, _MOMENTS)
        highest = _sizes(period, -1)
        hidden = 0 if skips_hidden else _sizes(period, 0)
        initializations = sum(_size(ladder[0], INITIALIZATION) for ladder in period.ladders)
        for trace in traces:
            watched = (trace.time[0] <= moments[:, -1]) & (starts <= trace.end)
            if watched.any():
                seen = period.layout.visible(*trace.at(moments), fov).any(axis=1)
                total += initializations + np.where(seen, highest, hidden)[watched].sum()
    return total / len(traces)


def _sizes(period: TiledPeriod, quality: int) -> Floats:
    """[segment, tile]"""
    return np.array(
        [
            [_size(ladder[quality], segment_index) for ladder in period.ladders]
            for segment_index in period.timing_track.segment_indices
        ],
        float,
    )


def _size(track: Track, segment_index: int) -> int:
    address = track.address(segment_index)
    return Path(url2pathname(urlsplit(address.url).path)).stat().st_size if address else 0
