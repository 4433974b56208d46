"""A day of one live stream, on a clock that the test owns."""

import gc
import sys
import tracemalloc
import urllib.parse
from collections import Counter
from types import SimpleNamespace

from edge_app.node import Node
from edge_app.observer.background import MainThread
from edge_app.observer.manifests.tracker import Listeners, ManifestTracker
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.settings.sources import read_settings
from prediction.following.burst import Burst
from prediction.views import crowd
from tests.support.bench import Bench
from tests.support.manifests import grid, mpd
from tests.support.stack import eventually

PACKAGES = (
    "edge_app.observer",
    "prediction.following",
    "tiled_dash.video",
    "tiled_dash.mpd",
    "tiled_dash.presentation",
)
SEGMENT_SECONDS, PERIOD_SEGMENTS = 120, 10


def manifest(newest):
    """With a window of two Periods, each in a folder of its own."""
    periods = []
    for period in range(max(0, (newest - 1) // PERIOD_SEGMENTS - 1), (newest - 1) // PERIOD_SEGMENTS + 1):
        first = period * PERIOD_SEGMENTS + 1
        repeats = min(newest - first, PERIOD_SEGMENTS - 1)
        listing = f'<SegmentTimeline><S t="0" d="{SEGMENT_SECONDS}" r="{repeats}"/></SegmentTimeline>'
        tiles = grid(2, 1, f"{period}/t{{tile}}-q{{quality}}-$Number$.m4s", f'startNumber="{first}"', listing)
        periods.append(f'<Period id="{period}" start="PT{(first - 1) * SEGMENT_SECONDS}S">{tiles}</Period>')
    times = 'type="dynamic" minimumUpdatePeriod="PT120S" availabilityStartTime="1970-01-01T00:00:00Z"'
    return mpd("".join(periods), times).encode()


def own_objects():
    """How many objects of each of the product's classes are alive."""
    gc.collect()
    kinds = Counter(type(each) for each in gc.get_objects())
    return {kind: count for kind, count in kinds.items() if str(kind.__module__).startswith(PACKAGES)}


def bytes_held():
    """The crowd is left out: it is meant to grow, up to a limit of its own."""
    urllib.parse.clear_cache()
    sys._clear_type_cache()  # it keeps the names of attributes that were looked up
    gc.collect()
    files = tracemalloc.take_snapshot().statistics("filename")
    return sum(each.size for each in files if each.traceback[0].filename != crowd.__file__)


def test_memory_stays_flat_while_viewers_with_tokens_come_and_go(tmp_path, monkeypatch):
    node = Node(read_settings({"origin": "http://127.0.0.1:1", "state_dir": tmp_path}, {}), "secret")
    node.videos.mkdir()
    bench, main = Bench(), MainThread()
    monkeypatch.setattr("edge_app.observer.manifests.tracker.time", SimpleNamespace(time=lambda: bench.now))
    listeners = Listeners(
        lambda *_: None,
        lambda *update: bench.engine.on_manifest_update(*update, bench.now),
        lambda: None,
        lambda _: None,
    )
    tracker, alive, sizes = ManifestTracker(node, main, listeners), {}, {}
    # From the start, since Python reuses the memory of small objects: what it had before tracing would go uncounted.
    tracemalloc.start()
    try:
        for number in range(1, 24 * 3600 // SEGMENT_SECONDS + 1):
            bench.now, viewer = number * SEGMENT_SECONDS + 2.0, f"viewer {number // 25}"
            tracker.admit(ManifestVersion.read(f"/v/live.mpd?token={number // 25}", manifest(number)), viewer)
            bench.orders(0.1)
            for name in ("t0-q2", "t1-q0"):
                target = f"/v/{(number - 1) // PERIOD_SEGMENTS}/{name}-{number}.m4s"
                video, lineage, located = tracker.catalogue.locate(target, "-", viewer)
                bench.video = video.state
                burst = Burst.of(located, bench.now)
                bench.engine.on_requests(video.state, viewer, burst, bench.now, lineage.version.video)
            bench.orders(0.5)
            bench.engine.forget_idle(bench.now)
            video.state.cache.give_up(bench.now, 64)
            main.run_calls(0)
            if number in (520, 720):
                eventually(lambda: main.run_calls(0) or not tracker.writing.pending)
                alive[number] = own_objects()
                sizes[number] = bytes_held()
    finally:
        tracemalloc.stop()
        tracker.writing.finish()
    assert len(tracker.catalogue.videos) == 1
    assert len(video.lineages) <= 2
    assert video.state.counters.prefetches_issued > 500
    assert sizes[720] - sizes[520] < 60_000
    grown = {kind.__name__ for kind, count in alive[720].items() if count > alive[520].get(kind, 0)}
    assert grown <= {"Sizes"}  # one for each Period, up to a limit that a day of these does not reach
