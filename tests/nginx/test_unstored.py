"""The last step of shedding, on both builds of NGINX. The tests throw the observer's switch themselves."""

import http.client
import time
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from edge_app.nginx.request_log import LineKind, parse_line
from edge_app.node import Node
from edge_app.observer.unstored_switch import UnstoredSwitch
from edge_app.settings.sources import read_settings
from tests.support.stack import ScriptedOrigin, Site, eventually, only_nginx, running_edge
from tile_player.origin.delayed_origin import OriginResponse


def switch_of(edge):
    return UnstoredSwitch(Node(read_settings({"state_dir": edge.state_dir}, {}), "secret"))


@pytest.fixture(scope="module", params=["auto", "bundled"])
def edge(request, origin, tmp_path_factory):
    flags = (*only_nginx(origin), f"--programs={request.param}", "--origin-header=X-Secret: 1")
    with running_edge(tmp_path_factory.mktemp("edge") / "state", *flags) as running:
        yield running


@pytest.fixture
def site(origin, edge):
    switch_of(edge).set_share(1)
    return Site(origin, edge)


def outcome(reply):
    return reply.headers["Cache-Status"].partition("; ")[2]


def test_a_segment_is_stored_at_its_second_request(site):
    site.serve("a.m4s", b"tile", Cache_Control="max-age=60", Age="7", X_Cache="HIT")
    replies = [site.get("a.m4s?CMCD=bl%3D1") for _ in range(3)]
    assert [outcome(each) for each in replies] == ["fwd=miss; detail=overload", "fwd=miss", "hit"]
    assert site.asked() == ["a.m4s"] * 2
    first, second, _ = replies
    assert first.content == second.content == b"tile"
    for name in ("X-Cache", "Cache-Control", "Age", "Via", "Access-Control-Allow-Origin"):
        assert first.headers[name] == second.headers[name]
    direct, by_gateway = site.origin.calls[-2:]
    assert direct.headers == by_gateway.headers


@pytest.mark.parametrize("status", [200, 404, 503])
def test_the_reply_and_its_fetch_are_each_logged_once(site, status):
    site.serve("a.m4s", OriginResponse(status, b"body"))
    assert site.get("a.m4s").status_code == status

    def logged():
        lines = map(parse_line, (site.edge.state_dir / "run/requests.log").read_text().splitlines())
        own = [line for line in lines if line and line.target.startswith(site.folder)]
        return sorted((line.kind, line.status, line.cache, line.fetched, line.note) for line in own)

    eventually(lambda: len(logged()) > 1)
    assert logged() == [(LineKind.FETCHED, status, "-", 4, "-"), (LineKind.SERVED, status, "MISS", 4, "-")]


@pytest.mark.parametrize(("name", "headers"), [("Manifest", {}), ("a.mp4", {"Range": "bytes=5000-5001"})])
def test_ranges_and_names_that_may_be_manifests_take_the_usual_path(site, name, headers):
    site.serve(name, bytes(6000))
    assert "overload" not in outcome(site.get(name, **headers))


def test_a_stale_copy_still_stands_in_for_a_failing_origin(site):
    (switch := switch_of(site.edge)).set_share(0)
    time.sleep(1.1)  # NGINX remembers a file for a second
    site.serve("a.m4s", b"old", Cache_Control="max-age=1")
    assert outcome(site.get("a.m4s")) == "fwd=miss"
    switch.set_share(1)
    site.serve("a.m4s", OriginResponse(503))
    time.sleep(2.1)
    assert site.get("a.m4s").content == b"old"


def test_a_path_that_climbs_is_still_refused(site):
    with closing(http.client.HTTPConnection(urlsplit(site.edge.url).netloc, timeout=20)) as viewer:
        viewer.request("GET", f"{site.folder}%2e%2e/a.m4s")
        assert viewer.getresponse().status == 400
    assert site.asked() == []


def test_the_access_check_and_the_backup_origins_still_apply(origin, start_edge):
    with ScriptedOrigin() as other:
        other.script["/"] = OriginResponse(200, b"from the backup")
        other.script["/check"] = lambda call: OriginResponse(204 if "good" in call.headers["x-original-uri"] else 403)
        edge = start_edge(*only_nginx(origin), f"--backup-origins={other.url}", f"--access-check={other.url}/check")
        switch_of(edge).set_share(1)
        site = Site(origin, edge)
        assert site.get("a.m4s?token=bad").status_code == 403
        assert site.asked() == []
        assert "overload" in outcome(site.get("a.m4s?token=good"))
        site.serve("b.m4s", OriginResponse(503))
        assert site.get("b.m4s?token=good").content == b"from the backup"


def test_an_observer_clears_what_a_killed_one_left(site):
    assert len(list(site.edge.state_dir.glob("public/unstored*"))) == 10
    switch_of(site.edge).set_share(0)
    assert list(site.edge.state_dir.glob("public/unstored*")) == []
