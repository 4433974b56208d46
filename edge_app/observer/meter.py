"""The node's counts and timings since the observer started."""

from bisect import bisect_left
from dataclasses import dataclass

from edge_app.observer.video import Video
from edge_app.request_log import Request
from prediction.tally import Tally, counted

# Seconds. NGINX times requests to the millisecond, so nothing finer could be told apart.
BUCKETS = (
    *(0.001, 0.002, 0.003, 0.005, 0.007, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.085, 0.09),
    *(0.1, 0.12, 0.15, 0.2, 0.3, 0.5, 0.75, 1.0, 2.0, 5.0, 10.0),
)
TIMINGS = {
    "hit": "From a request's first byte to its reply's last, for hits.",
    "miss": "From a request's first byte to its reply's last, for misses.",
    "predict": "Time that a worker took to predict and plan for one batch of viewers.",
    "queue": "The rest of a batch's way: from the observer through both tasks, and back.",
}


@dataclass(slots=True)
class Counts:
    hits: int = counted("Requests served from the cache, for known videos or not. Manifests are left out.")
    misses: int = counted("Requests served from the origin, or after waiting for a fetch under way.")
    errors: int = counted("Requests that failed with a status of 400 or more.")
    sent_bytes: int = counted("Bytes of bodies sent to players, manifests aside.")
    fetched_bytes: int = counted("Bytes of bodies taken from the origin, manifests and side files aside.")
    requests_shed: int = counted("Requests that were served but not looked at, because they came in a flood.")
    batches_lost: int = counted("Batches of viewers for which no plan came back within a second.")


class Histogram:
    def __init__(self) -> None:
        self.counts, self.total = [0] * (len(BUCKETS) + 1), 0.0

    def note(self, seconds: float) -> None:
        self.counts[bisect_left(BUCKETS, seconds)] += 1
        self.total += seconds


class Meter:
    def __init__(self) -> None:
        self.counts, self.tally = Counts(), Tally()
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

    def batch_done(self, predicting: float, queueing: float) -> None:
        self.timings["predict"].note(predicting)
        self.timings["queue"].note(max(0.0, queueing))

    def collect(self, video: Video) -> None:
        """Adds what is new in the video's own tally."""
        if video.title:
            self.tally += video.title.tally - video.counted
            video.counted = video.title.tally + Tally()
