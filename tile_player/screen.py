"""How sharp a viewer's picture was where the head really pointed."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from prediction.players.request_schedule import RequestSchedule
from tile_player.metrics import Experience
from tiled_dash.geometry.layout import Layout
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import Bools, FieldOfView, Floats
from tiled_dash.geometry.traces import SAMPLE_INTERVAL
from tiled_dash.video import TiledPeriod

_POSE_STEP = 2  # degrees to which a pose is rounded, so that its view is worked out only once


class Arrival(NamedTuple):
    tile: int
    quality: int
    size: int
    time: float


class Screen:
    """One viewer's view, looked at ten times a second. A tile shows from the moment at which it has arrived."""

    def __init__(self, script: RequestSchedule, begins: float, experience: Experience) -> None:
        self._script, self._experience = script, experience
        self._trace_begins = begins - script.trace_shift(begins)
        self._last_view: Bools = np.zeros(0, bool)
        self._blurred_since: float | None = None

    def show(
        self, period: TiledPeriod, offset: float, length: float, starts_at: float, arrivals: Sequence[Arrival]
    ) -> None:
        """Scores a segment that began `offset` seconds into the visit's video, and at `starts_at` by the clock."""
        into = np.arange(0, length - 1e-6, SAMPLE_INTERVAL)
        times, spans = starts_at + into, np.minimum(SAMPLE_INTERVAL, length - into)
        yaw, pitch = self._script.trace.at(self._trace_begins + offset + into)
        poses = (_POSE_STEP * np.rint(np.stack([yaw, pitch], axis=1) / _POSE_STEP)).tolist()
        seconds = spans[:, None] * [_shares_of_view(period.layout, *pose, self._script.fov) for pose in poses]

        arrived_at = np.full((period.qualities, len(period.layout)), math.inf)
        sharp_at = np.full(len(period.layout), math.inf)
        was_seen = seconds.sum(axis=0) > 0
        for tile, quality, size, time in arrivals:
            arrived_at[quality, tile] = time
            if quality == len(period.ladders[tile]) - 1:
                sharp_at[tile] = time
                self._experience.useful_bytes += size if was_seen[tile] else 0

        self._experience.viewed_seconds += float(seconds.sum())
        self._experience.sharp_seconds += float((seconds * _share_after(sharp_at, times, spans)).sum())
        better = np.zeros_like(seconds)
        for quality in reversed(range(period.qualities)):
            at_least = np.maximum(better, _share_after(arrived_at[quality], times, spans))
            self._experience.seconds_at[quality] += float((seconds * (at_least - better)).sum())
            better = at_least
        self._time_turns(period.layout.visible(yaw, pitch, self._script.fov), sharp_at, times, spans)

    def close(self, time: float) -> None:
        """A view that never became sharp counts until the end of the visit."""
        if self._blurred_since is not None:
            self._experience.sharpening_seconds.append(time - self._blurred_since)
            self._blurred_since = None

    def _time_turns(self, views: Bools, sharp_at: Floats, times: Floats, spans: Floats) -> None:
        before = self._last_view if len(self._last_view) == views.shape[1] else views[0]
        entering = views & ~np.vstack([before, views[:-1]])
        blurs = np.logical_or.reduce(entering & (sharp_at > times[:, None]), axis=1)
        view_sharp_at = np.where(views, sharp_at, -math.inf).max(axis=1)
        for time, span, is_blurred, sharp in zip(times, spans, blurs, view_sharp_at, strict=True):
            if is_blurred and self._blurred_since is None:
                self._blurred_since = time
            if sharp < time + span:
                self.close(max(time, sharp))
        self._last_view = views[-1]


def _share_after(arrived_at: Floats, times: Floats, spans: Floats) -> Floats:
    """[look, tile]: for how much of the time until the next look the tile was there."""
    part: Floats = np.clip(1 - (arrived_at - times[:, None]) / spans[:, None], 0, 1)
    return part


@lru_cache(maxsize=2**15)
def _shares_of_view(layout: Layout, yaw: float, pitch: float, fov: FieldOfView) -> Floats:
    return np.asarray(layout.shares_of_view(Camera(yaw, pitch, fov))[0])
