"""Viewers who ask for a segment while it is being fetched, on both builds of NGINX."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from edge_app.nginx.request_log import LineKind, parse_line
from tests.support.stack import Site, eventually, only_nginx, running_edge
from tile_player.origin.delayed_origin import OriginResponse

WAIT = 2.5  # seconds, in five steps


@pytest.fixture(scope="module", params=["auto", "bundled"])
def edge(request, origin, tmp_path_factory):
    flags = (*only_nginx(origin), f"--programs={request.param}", f"--collision-wait={WAIT}s")
    with running_edge(tmp_path_factory.mktemp("edge") / "state", *flags) as running:
        yield running


@pytest.fixture
def site(origin, edge):
    return Site(origin, edge)


def second_viewers_reply(site, *answers):
    """The origin gives the answers in turn, and the second viewer asks while it is at the first."""
    remaining = iter(answers)
    site.serve("a.m4s", lambda _: next(remaining))
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(site.get, "a.m4s")
        eventually(site.asked)
        reply = site.get("a.m4s", User_Agent="second")
        assert first.result().status_code == answers[0].status
    return reply


def second_viewers_lines(site):
    lines = map(parse_line, (site.edge.state_dir / "run/requests.log").read_text().splitlines())
    own = [line for line in lines if line and line.target.startswith(site.folder) and line.client.endswith("second")]
    return [(line.status, line.cache, line.sent, line.fetched) for line in own if line.kind == LineKind.SERVED]


def test_a_fetch_that_outlasts_some_steps_is_shared_and_counts_as_one_miss(site):
    reply = second_viewers_reply(site, OriginResponse(200, b"tile", delay=WAIT / 2))
    assert (reply.content, reply.headers["X-Cache"]) == (b"tile", "MISS")
    assert reply.headers["Cache-Status"].endswith("; fwd=miss; collapsed")
    assert site.asked() == ["a.m4s"]
    assert eventually(lambda: second_viewers_lines(site)) == [(200, "MISS", 4, 0)]


def test_when_the_fetch_fails_the_viewer_who_waited_fetches_and_stores(site):
    reply = second_viewers_reply(site, OriginResponse(404, delay=WAIT / 3), OriginResponse(200, b"tile"))
    assert (reply.content, reply.headers["X-Cache"]) == (b"tile", "MISS")
    assert site.get("a.m4s").headers["X-Cache"] == "HIT"
    assert eventually(lambda: second_viewers_lines(site)) == [(200, "MISS", 4, 4)]


def test_nobody_waits_for_a_fetch_beyond_the_last_step(site):
    reply = second_viewers_reply(site, OriginResponse(200, b"slow", delay=WAIT + 1.5), OriginResponse(200, b"tile"))
    assert reply.content == b"tile"
    assert "X-Accel-Redirect" not in reply.headers
    assert not any(name.startswith("x-viewahead") for name in site.origin.calls[-1].headers)
