"""Between a player's reports and the pipeline: orders for frames, and figures for the dashboard."""

import threading
import time
from collections.abc import Iterator
from typing import Any

from edge_app.viewport_stream.pipeline import Pipeline
from prediction.viewport_stream.link_estimate import SentFrame
from prediction.viewport_stream.pacing import Pacer
from prediction.viewport_stream.poses import PosePredictor
from prediction.viewport_stream.sender import FrameOrder, Sender
from viewport_stream.cube import CubeMap
from viewport_stream.messages import Picture, Report


class FrameControl:
    """Its methods are called from several threads."""

    def __init__(self, cube: CubeMap, pipeline: Pipeline, predictor: PosePredictor) -> None:
        self._pipeline, self._pacer = pipeline, Pacer(cube.frame_rate, cube.frames, predictor)
        self._sender = Sender(self._pacer, pipeline.levels)
        self._changed, self.stopped = threading.Condition(), False
        self._began = 0.0
        """When work on the latest order did."""
        self._counted, self._frames, self._bytes = (time.monotonic(), time.process_time()), 0, 0

    def on_report(self, report: Report) -> None:
        with self._changed:
            self._sender.on_report(report, time.monotonic())
            self._changed.notify()

    def orders(self) -> Iterator[FrameOrder]:
        decoded = None
        while True:
            with self._changed:
                if self.stopped:
                    return
                due = self._pacer.due(now := time.monotonic())
                if not due or (due.frame == decoded and due.wait > 0):
                    self._changed.wait(due.wait if due else None)
                    continue
                order = self._sender.order(due.frame, now) if due.frame == decoded else None
            if order:
                self._began = now
                yield order
            else:
                # The pose is predicted only after this, which may take long.
                self._pipeline.ready(decoded := due.frame)

    def sending(self, picture: Picture | None, size: int) -> None:
        """A probe has no picture."""
        with self._changed:
            self._pacer.sending(SentFrame(self._began, time.monotonic(), size))
            if picture:
                self._sender.made(picture)
                self._frames, self._bytes = self._frames + 1, self._bytes + size

    def stop(self) -> None:
        with self._changed:
            self.stopped = True
            self._changed.notify()

    def figures(self) -> dict[str, Any]:
        """Rates are since the last call."""
        with self._changed:
            (then, cpu), self._counted = self._counted, (time.monotonic(), time.process_time())
            seconds, pacer = self._counted[0] - then, self._pacer
            rates = {"fps": self._frames, "mbps": self._bytes * 8e-6, "cores": self._counted[1] - cpu}
            self._frames = self._bytes = 0
            return {name: amount / seconds for name, amount in rates.items()} | {
                "position": pacer.report.time,
                "level": self._sender.level,
                "hrr": self._sender.hrr,
                "lead_ms": 1000 * pacer.lead,
                "resyncs": pacer.resyncs,
                "skipped_frames": pacer.skipped,
                "codecs": self._pipeline.codecs,
            }
