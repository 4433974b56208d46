"""What goes into each frame that the pacer calls for: its blocks, and its bitrate."""

import math
from collections import deque
from statistics import fmean
from typing import NamedTuple

from prediction.viewport_stream.levels import CHUNK_FRAMES, BitrateLevels
from prediction.viewport_stream.pacing import Pacer
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import DEFAULT_FOV, Ints, wrap_yaw
from viewport_stream.blocks import blocks_for, covered, nearest_blocks, share_of_view
from viewport_stream.messages import PAUSED, PLAYING, Picture, Report

_RECENT = 5 * CHUNK_FRAMES  # reports
_DRAIN_SECONDS = 0.15  # the bitrate leaves room for a queue to clear in this time
# Around the predicted view, in degrees. On fitting videos, all 150 blocks would add 0.001 to the HRR.
_LEAST_MARGIN, _MARGIN_PER_DEGREE_TURNED = 0.5, 0.2


class FrameOrder(NamedTuple):
    frame: int
    blocks: Ints
    yaw: float
    level: int
    still: bool = False
    """The player is paused, so the same frame may be ordered again."""


class Sender:
    def __init__(self, pacer: Pacer, levels: BitrateLevels) -> None:
        self.pacer, self._levels = pacer, levels
        self.level, self._ordered = 1, 0
        self._sent: deque[Picture] = deque(maxlen=256)
        self._shares: deque[float | None] = deque(maxlen=_RECENT)
        """Of the view in high resolution at recent reports; None where the frame was missing."""

    @property
    def hrr(self) -> float | None:
        return fmean(share or 0 for share in self._shares) if self._shares else None

    def on_report(self, report: Report, now: float) -> None:
        self.pacer.on_report(report, now)
        if report.state == PLAYING:
            shown = next((each for each in reversed(self._sent) if each.frame == report.shown), None)
            # Blocks cannot fill a larger view than they are meant for, which is no reason to lower their bitrate.
            camera = Camera(report.yaw, report.pitch, covered(report.fov or DEFAULT_FOV))
            self._shares.append(shown and share_of_view(shown.slots, camera))

    def order(self, frame: int, now: float) -> FrameOrder:
        self._choose_level(now)
        self._ordered += 1
        still = self.pacer.report.state == PAUSED
        # A still has no deadline, so only its first copy, which follows the head, has to suit the link.
        level = min(len(self._levels.bitrates), self.level + self.pacer.repeats) if still else self.level
        yaw, pitch = self.pacer.take(frame)
        return FrameOrder(frame, self._blocks(yaw, pitch), yaw, level, still)

    def made(self, picture: Picture) -> None:
        self._sent.append(picture._replace(content=b""))

    def _choose_level(self, now: float) -> None:
        """It rises only between chunks, but falls at any frame."""
        usable = self.pacer.link_rate(now) * max(0.0, 1 - self.pacer.queue_seconds(now) / _DRAIN_SECONDS)
        hrr = fmean([share for share in self._shares if share is not None] or [1])
        level = self._levels.choose(usable, hrr, self.level)
        if level < self.level or self._ordered % CHUNK_FRAMES == 0:
            self.level = level

    def _blocks(self, yaw: float, pitch: float) -> Ints:
        report = self.pacer.report
        if report.fov is None:
            return blocks_for(yaw, pitch)
        blocks, margins = nearest_blocks(Camera(yaw, pitch, report.fov))
        if report.state != PLAYING:
            return blocks
        turn = math.hypot(wrap_yaw(yaw - report.yaw), pitch - report.pitch)
        return blocks[margins <= _LEAST_MARGIN + _MARGIN_PER_DEGREE_TURNED * turn]
