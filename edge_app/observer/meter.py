"""The node's counts and timings since the observer started."""

import re
from dataclasses import asdict

from edge_app.figures import TIMINGS, Counts, Histogram
from edge_app.observer.manifests.video import Video
from edge_app.request_log import Request
from prediction.following.counters import VideoCounters

_REPORT = re.compile(r"\?ms=([\d,]{0,300})&failed=(\d{1,2})$")


class Meter:
    def __init__(self) -> None:
        self.counts, self.tally = Counts(), VideoCounters()
        self.timings = {name: Histogram() for name in TIMINGS}

    def served(self, request: Request) -> None:
        counts = self.counts
        counts.sent_bytes += request.sent
        counts.fetched_bytes += request.fetched
        if request.status >= 400:
            counts.errors += 1
        elif request.hit:
            counts.hits += 1
            self.timings["hit"].note(request.seconds)
        else:
            counts.misses += 1
            self.timings["miss"].note(request.seconds)

    def reported(self, target: str) -> None:
        if len(target) < 400 and (match := _REPORT.search(target)):
            latencies = [int(each[:5]) / 1000 for each in match[1].split(",") if each]
            for seconds in latencies:
                self.timings["motion_to_glass"].note(seconds)
            self.counts.reported_sharpened += len(latencies)
            self.counts.reported_turns += len(latencies) + int(match[2])

    def batch_done(self, predicting: float, queueing: float) -> None:
        self.timings["predict"].note(predicting)
        self.timings["queue"].note(max(0.0, queueing))

    def collect(self, video: Video) -> None:
        """Adds what is new in the video's own tally."""
        if video.state:
            self.tally += video.state.counters - video.counted
            video.counted = video.state.counters + VideoCounters()

    def counters(self) -> dict[str, int]:
        return asdict(self.tally) | asdict(self.counts)
