"""Which frame to make next, and when: as late as lets it arrive in time, since its pose is predicted only then."""

import math
from collections import deque
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from prediction.viewport_stream.link_estimate import LinkEstimate, SentFrame
from prediction.viewport_stream.poses import PAST_SECONDS, PosePredictor
from tiled_dash.geometry.traces import HeadTrace
from viewport_stream.messages import PAUSED, PLAYING, REPORTS_PER_SECOND, START_SECONDS, Report

_FIRST_PIPE, LONGEST_LEAD = 0.15, 0.7  # seconds
_LEAST_MARGIN = 0.15  # for the player to decode, and for a dip of the link. Much more, and the pose is missed
_MARGIN_STEP, _MARGIN_FADE = 0.01, 0.998  # for each frame that came and was not shown; for each that was
_LEAST_SLACK = 0.02  # seconds. A frame that would arrive with less to spare is not made
_RESYNC_SLACK = 0.05  # seconds that the first frame after a skip has to spare
_REPORT_JITTER = 0.02  # seconds
_BLOCKED_SECONDS = 0.8  # with a message unanswered for this long, more would only queue behind it
_STILL_REPEATS = 8  # a paused frame is sent this often for each pose, and grows sharper each time


class DueFrame(NamedTuple):
    frame: int
    wait: float


class Pacer:
    """`now` is always the edge's clock."""

    def __init__(self, frame_rate: float, frames: int, predictor: PosePredictor) -> None:
        self._rate, self._frames, self._predictor = frame_rate, frames, predictor
        self._link_estimate, self.resyncs, self.skipped = LinkEstimate(), 0, 0
        self._reports: deque[Report] = deque(maxlen=math.ceil(2 * PAST_SECONDS * REPORTS_PER_SECOND))
        self._offsets: deque[float] = deque(maxlen=10 * REPORTS_PER_SECOND)
        self._offset = 0.0
        """From the player's clock to the edge's, with the least delay of a report."""
        self._next, self._margin = 0, _LEAST_MARGIN
        self.repeats = 0
        """How often the paused frame has been made for the present pose."""
        self._made: deque[int] = deque(maxlen=256)
        self._work_seconds: deque[float] = deque(maxlen=15)
        self.lead = _FIRST_PIPE + _LEAST_MARGIN
        """From the start of work on a frame to its display."""

    @property
    def report(self) -> Report:
        """The latest."""
        return self._reports[-1]

    def on_report(self, report: Report, now: float) -> None:
        before = self._reports[-1] if self._reports else None
        frame = self._frame_at(report.time)
        if before is None or report.time < before.time - 0.2 or PAUSED in (before.state, report.state):
            self._next = frame
        if before and (self._frame_at(before.time), before.yaw, before.pitch) != (frame, report.yaw, report.pitch):
            self.repeats = 0
        if before and report.clock <= before.clock:
            self._reports.clear()
        self._reports.append(report)
        self._offsets.append(now - report.clock)
        self._offset = min(self._offsets)
        self._link_estimate.arrived(report.arrivals)
        if report.state == PLAYING and report.shown is not None:
            self._margin = max(_LEAST_MARGIN, self._margin * _MARGIN_FADE)
        elif (
            report.state == PLAYING
            and frame in list(self._made)[: len(self._made) - len(self._link_estimate.under_way)]
        ):
            self._margin = min(LONGEST_LEAD, self._margin + _MARGIN_STEP)
        if pipes := sorted(self._link_estimate.pipes):
            self.lead = min(LONGEST_LEAD, pipes[len(pipes) * 19 // 20] + self._offset + self._margin)

    def sending(self, sent: SentFrame) -> None:
        self._link_estimate.under_way.append(sent)
        self._work_seconds.append(sent.left - sent.began)

    def due(self, now: float) -> DueFrame | None:
        """None until the player has said more. Frames that could no longer arrive in time are skipped."""
        if not self._reports:
            return None
        report = self.report
        if report.state == PAUSED:
            return (
                DueFrame(self._next, 0) if self.repeats < _STILL_REPEATS and not self._link_estimate.under_way else None
            )
        position, lead, slack = report.time, max(self.lead, 1.5 * START_SECONDS), math.inf
        if report.state == PLAYING:
            position, lead = position + now - self._offset - report.clock, self.lead
            slack = self._skip_late_frames(position + self._clear_pipe())
        self._next = max(self._next, self._frame_at(report.time))
        if self._next >= self._frames:
            return None
        if self.queue_seconds(now) >= slack or self._link_estimate.unanswered(now) > _BLOCKED_SECONDS:
            # Named, yet not due: decoders that keep up need not start from a key frame when the link is back.
            return DueFrame(self._next, 1 / self._rate)
        return DueFrame(self._next, self._next / self._rate - position - lead)

    def link_rate(self, now: float) -> float:
        return self._link_estimate.rate(self._heard_until(now))

    def queue_seconds(self, now: float) -> float:
        return self._link_estimate.queue_seconds(self._heard_until(now), now)

    def take(self, frame: int) -> tuple[float, float]:
        """Work on this frame begins. Gives the yaw and pitch expected at its display."""
        report = self.report
        if report.state == PAUSED:
            self.repeats += 1
            return report.yaw, report.pitch
        self._next = frame + 1
        self._made.append(frame)
        trace = HeadTrace("", *np.array([(each.clock, each.yaw, each.pitch) for each in self._reports]).T)
        ahead = min(max(0.0, frame / self._rate - report.time), 2 * LONGEST_LEAD)
        yaw, pitch = self._predictor(trace, np.array([report.clock]), ahead)
        return float(yaw[0]), float(pitch[0])

    def _heard_until(self, now: float) -> float:
        """An outage may stop the reports too, so one that is overdue counts as saying that nothing came."""
        gaps = (later.clock - earlier.clock for earlier, later in pairwise(self._reports))
        return max(self.report.clock, now - self._offset - max(gaps, default=math.inf) - _REPORT_JITTER)

    def _clear_pipe(self) -> float:
        """From the start of work on a frame to its arrival, with no queue on the link."""
        if math.isinf(self._link_estimate.least_delay):
            return _FIRST_PIPE
        round_trip = self._link_estimate.least_delay + self._offset
        return min(LONGEST_LEAD - _LEAST_MARGIN, median(self._work_seconds) + round_trip)

    def _skip_late_frames(self, earliest: float) -> float:
        """`earliest` is the video's time when a frame begun now would arrive. Gives the next one's time to spare."""
        if self._next < self._frames and self._next / self._rate < earliest + _LEAST_SLACK:
            # A player that has needed a wider margin needs it now too.
            slack = _RESYNC_SLACK + self._margin - _LEAST_MARGIN
            frame = min(self._frames, math.ceil((earliest + slack) * self._rate))
            self.resyncs += not self._made or self._made[-1] + 1 == self._next  # skips in a row are one gap
            self.skipped, self._next = self.skipped + frame - self._next, frame
        return self._next / self._rate - earliest - _LEAST_SLACK

    def _frame_at(self, seconds: float) -> int:
        return min(self._frames - 1, int(seconds * self._rate + 1e-3))
