"""Viewers who ask for a segment while it is being fetched, with no setting, on both builds of NGINX."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from edge_app.nginx.request_log import LineKind, parse_line
from tests.support.manifests import grid_mpd
from tests.support.paced import PIECES, PacedOrigin, steadily
from tests.support.stack import eventually, running_edge

MEGABYTE = 10**6
CONTENT = random.Random(1).randbytes(40 * MEGABYTE)


@pytest.fixture(scope="module")
def origin():
    with PacedOrigin() as running:
        yield running


@pytest.fixture(scope="module", params=["auto", "bundled"])
def edge(request, origin, tmp_path_factory):
    flags = (f"--origin={origin.url}", f"--programs={request.param}", "--predictor=none")
    with running_edge(tmp_path_factory.mktemp("edge") / "state", *flags) as running:
        yield running


class Segment:
    def __init__(self, origin, edge, path):
        self.origin, self.edge, self.path = origin, edge, path
        self.pool, self.released = ThreadPoolExecutor(9), threading.Event()

    def serve(self, size, pace):
        self.origin.files[self.path], self.origin.paces[self.path] = CONTENT[:size], pace

    def stuck_at(self, piece):
        """The first fetch stops there until the test ends. Any other is quick."""
        return lambda fetch, own: (fetch, own) == (0, piece) and self.released.wait(60)

    def ask(self, method="GET", **headers):
        return self.pool.submit(requests.request, method, self.edge.url + self.path, headers=headers, timeout=30)

    def begin_fetch(self, **headers):
        first = self.ask(**headers)
        eventually(self.fetches)
        return first

    def fetches(self):
        return self.origin.ranges_of(self.path)


@pytest.fixture
def segment(origin, edge):
    own = Segment(origin, edge, f"/{len(origin.paces)}/t0-q0-1.m4s")
    yield own
    own.released.set()
    own.pool.shutdown()


@pytest.mark.parametrize(("size", "seconds"), [(5000, 0.5), (6 * MEGABYTE, 1.5), (25 * MEGABYTE, 2.5)])
def test_eight_viewers_share_one_fetch_that_keeps_arriving(segment, size, seconds):
    segment.serve(size, steadily(seconds))
    replies = [each.result() for each in [segment.ask() for _ in range(8)]]
    assert [each.content == CONTENT[:size] for each in replies] == [True] * 8
    assert segment.fetches() == [""]
    outcomes = sorted(each.headers["Cache-Status"].partition("; ")[2] for each in replies)
    assert outcomes == ["fwd=miss"] + ["fwd=miss; collapsed"] * 7


def test_head_ranges_and_bundles_wait_for_it_too(segment):
    segment.serve(size := 6 * MEGABYTE, steadily(1.5))
    manifest = segment.path.replace("t0-q0-1.m4s", "manifest.mpd")
    segment.origin.files[manifest] = grid_mpd(3, columns=2, rows=1).encode()
    first = segment.begin_fetch()
    head = segment.ask("HEAD")
    parts = {span: segment.ask(Range=f"bytes={span}") for span in ("0-", "5000-5999", "5999000-", "-10")}
    bundle = requests.get(f"{segment.edge.url}/_viewahead/segment{manifest}?time=0&qualities=0,-", timeout=30)
    assert first.result().content in bundle.content
    assert head.result().headers["Content-Length"] == str(size)
    expected = [CONTENT[:size], CONTENT[5000:6000], CONTENT[5999000:size], CONTENT[size - 10 : size]]
    assert [each.result().content for each in parts.values()] == expected
    assert segment.fetches() == [""]


def test_viewers_of_one_range_share_its_fetch(segment):
    segment.serve(20 * MEGABYTE, steadily(1.5))
    replies = [segment.ask(Range="bytes=1000000-6999999") for _ in range(4)]
    assert [each.result().content == CONTENT[MEGABYTE : 7 * MEGABYTE] for each in replies] == [True] * 4
    assert segment.fetches() == ["bytes=1000000-6999999"]


def test_a_quick_reply_without_a_length_is_shared(segment):
    segment.origin.chunked.add(segment.path)
    segment.serve(size := 25 * MEGABYTE, steadily(0.3))
    first, second = segment.begin_fetch(), segment.ask()
    assert first.result().content == second.result().content == CONTENT[:size]
    assert segment.fetches() == [""]


@pytest.mark.parametrize("piece", [0, PIECES // 2], ids=["before its headers", "halfway"])
def test_nobody_waits_for_a_fetch_that_is_stuck(segment, piece):
    segment.serve(MEGABYTE, segment.stuck_at(piece))
    first = segment.begin_fetch()
    assert segment.ask().result().content == CONTENT[:MEGABYTE]
    assert not first.done()
    assert segment.ask().result().headers["X-Cache"] == "HIT"


def test_nobody_waits_for_a_whole_film(segment):
    segment.serve(len(CONTENT), lambda fetch, _: fetch == 0 and segment.released.wait(0.4))
    first = segment.begin_fetch()
    assert segment.ask(Range="bytes=100000-100099").result().content == CONTENT[100000:100100]
    assert not first.done()


def test_when_the_fetch_fails_the_viewer_who_waited_fetches_and_stores(segment):
    def break_off(fetch, piece):
        if (fetch, piece) == (0, 1):
            segment.released.wait(0.3)
            raise OSError

    segment.serve(5000, break_off)
    segment.begin_fetch()
    second = segment.ask().result()
    assert (second.content, second.headers["X-Cache"]) == (CONTENT[:5000], "MISS")
    assert segment.ask().result().headers["X-Cache"] == "HIT"


def test_a_viewer_who_waited_counts_as_a_miss_that_fetched_nothing(segment):
    segment.serve(5000, steadily(0.5))
    segment.begin_fetch()
    segment.ask(**{"User-Agent": "second"}).result()

    def lines():
        read = map(parse_line, (segment.edge.state_dir / "run/requests.log").read_text().splitlines())
        own = [line for line in read if line and line.target == segment.path and line.client.endswith("second")]
        return [(line.kind, line.status, line.cache, line.sent, line.fetched) for line in own]

    assert eventually(lines) == [(LineKind.SERVED, 200, "MISS", 5000, 0)]
