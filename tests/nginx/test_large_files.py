"""Ranges of a file that is far larger than a segment, on both builds of NGINX."""

import http.client
import random
from contextlib import closing
from urllib.parse import urlsplit

import pytest
import requests

from edge_app.nginx.build import NginxBuild
from host_system.programs import find_program
from tests.support.paced import PacedOrigin
from tests.support.stack import eventually, only_nginx, running_edge

MIB = 2**20
FILM = random.Random(2).randbytes(80 * MIB + 5)


@pytest.fixture(scope="module")
def origin():
    with PacedOrigin() as running:
        yield running


@pytest.fixture(scope="module", params=["auto", "bundled"])
def programs(request):
    return request.param


@pytest.fixture(scope="module")
def edge(programs, origin, tmp_path_factory):
    with running_edge(tmp_path_factory.mktemp("edge") / "state", *only_nginx(origin), f"--programs={programs}") as own:
        yield own


@pytest.fixture
def path(origin):
    origin.files[own := f"/{len(origin.files)}/film.mp4"] = FILM
    return own


@pytest.fixture
def slicing(programs):
    if not NginxBuild.of(find_program("nginx", programs)).can_slice:
        pytest.skip("this NGINX has no slice module")


def peek(edge, path, span, method="GET"):
    with closing(http.client.HTTPConnection(urlsplit(edge.url).netloc, timeout=20)) as viewer:
        viewer.request(method, path, headers={"Range": f"bytes={span}"} if span else {})
        with viewer.getresponse() as reply:
            return reply.read(2**18)


def stored_sizes(edge, path):
    def is_of_path(file):
        with file.open("rb") as content:
            return path.encode() in content.read(2000)

    return [file.stat().st_size for file in edge.state_dir.glob("cache/*/" + "?" * 32) if is_of_path(file)]


def test_no_way_of_looking_into_it_stores_more_than_slices(edge, path):
    assert peek(edge, path, "", "HEAD") == b""
    for first in (0, 5 * MIB + 1, 40 * MIB, 60 * MIB):
        for last in ("", len(FILM) - 1):
            assert peek(edge, path, f"{first}-{last}") == FILM[first : first + 2**18]
    # Any fetch that went on without its viewer began before this one, and is no longer.
    assert requests.get(edge.url + path, headers={"Range": "bytes=1-"}, timeout=30).content == FILM[1:]
    assert max(stored_sizes(edge, path), default=0) < 1.01 * MIB


def test_slices_are_fetched_once_and_then_hit(edge, origin, path, slicing):
    for span, outcome in ((f"7-{len(FILM) - 1}", "MISS"), ("7-", "HIT")):
        reply = requests.get(edge.url + path, headers={"Range": f"bytes={span}"}, timeout=30)
        assert (reply.content == FILM[7:], reply.headers["X-Cache"]) == (True, outcome)
    assert sorted(origin.ranges_of(path)) == sorted(f"bytes={n * MIB}-{(n + 1) * MIB - 1}" for n in range(81))


def test_slices_are_fetched_side_by_side(edge, origin, path, slicing):
    """The ninth fetch gets no answer until a tenth has begun."""
    had_company = []

    def await_company(fetch, piece):
        if (fetch, piece) == (8, 0):
            had_company.append(eventually(lambda: len(origin.ranges_of(path)) > 9, 5))

    origin.paces[path] = await_company
    assert requests.get(edge.url + path, headers={"Range": "bytes=0-"}, timeout=30).content == FILM
    assert had_company == [True]


def test_a_viewer_with_credentials_gets_the_range_in_one_piece(edge, origin, path):
    headers = {"Range": f"bytes={70 * MIB}-", "Authorization": "Bearer ann"}
    assert requests.get(edge.url + path, headers=headers, timeout=30).content == FILM[70 * MIB :]
    assert origin.ranges_of(path) == [headers["Range"]]
    assert stored_sizes(edge, path) == []
