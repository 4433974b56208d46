"""An observer's counts and timings since it started."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict, fields

from edge_app.monitoring.metrics import Counts, add_up, note_time
from edge_app.monitoring.origin_state import OriginEvidence
from edge_app.nginx.request_log import LineKind
from edge_app.observer.manifests.video import Video
from edge_app.observer.origin_watch import OriginWatch
from edge_app.observer.traffic import count_lines
from prediction.following.counters import VideoCounters

_REPORT = re.compile(r"\?ms=([\d,]{0,300})&failed=(\d{1,2})$")
_COUNTED_AT_ONCE = 2**18  # bytes of lines: enough for many to be alike, and about 2 ms of work


class NodeMetrics:
    def __init__(self, on_counted: Callable[[str], None]) -> None:
        """`on_counted` is given the same lines, many at a time."""
        self._on_counted = on_counted
        self.counts = Counts()
        self._totals: defaultdict[str, float] = defaultdict(int)
        self._origin = OriginWatch()
        self._uncounted: list[str] = []
        self._uncounted_bytes = 0

    def read(self, lines: str) -> None:
        """To be given every line of the log once, whether or not it is looked at further."""
        self._uncounted.append(lines)
        self._uncounted_bytes += len(lines)
        if self._uncounted_bytes > _COUNTED_AT_ONCE:
            self._count()

    def note_shed(self, lines: str, kept: str = "") -> None:
        """All but the `kept` of these lines were only counted."""
        self.counts.requests_shed += _requests_in(lines) - _requests_in(kept)

    def read_only(self, lines: str) -> None:
        """For lines that are not looked at further."""
        self.read(lines)
        self.note_shed(lines)

    def _count(self) -> None:
        lines = "".join(self._uncounted)
        self._uncounted = []
        self._uncounted_bytes = 0
        count_lines(self._totals, lines)
        self._origin.read(lines)
        if lines:
            self._on_counted(lines)

    def note_latency_report(self, target: str) -> None:
        if len(target) < 400 and (match := _REPORT.search(target)):
            latencies = [int(each[:5]) / 1000 for each in match[1].split(",") if each]
            for seconds in latencies:
                note_time(self._totals, "motion_to_glass", seconds)
            self.counts.reported_sharpened += len(latencies)
            self.counts.reported_turns += len(latencies) + int(match[2])

    def batch_done(self, predicting: float, queueing: float) -> None:
        note_time(self._totals, "predict", predicting)
        note_time(self._totals, "queue", max(0.0, queueing))

    def collect(self, video: Video, now: float) -> None:
        video.metrics.collect(video.ledger, self._totals, now)

    @property
    def counters(self) -> VideoCounters:
        """As last collected."""
        return VideoCounters(**{each.name: int(self._totals[each.name]) for each in fields(VideoCounters)})

    def totals(self) -> dict[str, float]:
        self._count()
        return add_up([self._totals, asdict(self.counts)])

    def origin_evidence(self, now: float) -> OriginEvidence:
        self._count()
        return self._origin.evidence(now)


def _requests_in(lines: str) -> int:
    return lines.count("\n") - f"\n{lines}".count(f"\n{LineKind.FETCHED}\t")
