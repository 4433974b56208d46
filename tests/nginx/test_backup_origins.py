"""An origin, a first backup under another path, and a second that speaks TLS."""

import time

import pytest

from edge_app.nginx.request_log import LineKind
from tests.support.stack import ScriptedOrigin, Site, eventually, running_edge
from tile_player.origin.delayed_origin import OriginResponse


@pytest.fixture(scope="module")
def servers(certificate):
    with (
        ScriptedOrigin() as main,
        ScriptedOrigin() as first,
        ScriptedOrigin(ssl=certificate.server_context()) as second,
    ):
        first.script["/"], second.script["/"] = OriginResponse(200, b"first"), OriginResponse(200, b"second")
        yield main, first, second


@pytest.fixture(scope="module")
def edge(servers, certificate, tmp_path_factory):
    main, first, second = servers
    flags = [
        f"--origin={main.url}",
        f"--backup-origins={first.url}/copy,https://localhost:{second.port}",
        f"--origin-ca={certificate.cert}",
        "--origin-header=X-Secret: 1",
        "--origin-timeout=1s",
    ]
    with running_edge(tmp_path_factory.mktemp("backups") / "state", *flags) as running:
        yield running


@pytest.fixture
def site(servers, edge):
    return Site(servers[0], edge)


@pytest.mark.parametrize("status", [200, 403, 404, 429])
def test_an_answer_of_the_origin_stands(site, servers, status):
    site.serve("a.m4s", OriginResponse(status, b"main"))
    reply = site.get("a.m4s")
    assert (reply.status_code, reply.content) == (status, b"main")
    assert servers[1].asked(f"/copy{site.folder}") == []


@pytest.mark.parametrize("status", [500, 502, 503, 504])
def test_a_backup_is_asked_under_its_own_name_and_its_reply_is_stored(site, servers, status):
    site.serve("a.m4s", OriginResponse(status))
    replies = [site.get("a.m4s?x=1") for _ in range(2)]
    assert [(each.content, each.headers["X-Cache"]) for each in replies] == [(b"first", "MISS"), (b"first", "HIT")]
    [call] = [call for call in servers[1].calls if call.target == f"/copy{site.folder}a.m4s?x=1"]
    assert (call.headers["host"], call.headers["x-secret"]) == (f"127.0.0.1:{servers[1].port}", "1")


def test_the_backups_are_asked_in_turn_and_the_last_failure_is_passed_on(site, servers):
    site.serve("", OriginResponse(500))
    servers[1].script[f"/copy{site.folder}"] = OriginResponse(502)
    servers[2].script[f"{site.folder}b"] = OriginResponse(503, b"none is well")
    assert site.get("a.m4s").content == b"second"
    assert ((reply := site.get("b.m4s")).status_code, reply.content) == (503, b"none is well")


def test_what_a_backup_forbids_is_not_stored(site, servers):
    site.serve("", OriginResponse(500))
    servers[1].script[f"/copy{site.folder}"] = OriginResponse(200, b"yours", (("Cache-Control", "private"),))
    assert [site.get("a.m4s").headers["X-Cache"] for _ in range(2)] == ["MISS", "MISS"]


def test_an_expired_segment_is_served_only_if_every_server_fails(site, servers):
    for name in ("a.m4s", "b.m4s"):
        site.serve(name, b"old", Cache_Control="max-age=1")
        site.get(name)
        site.serve(name, OriginResponse(503))
    servers[1].script[f"/copy{site.folder}b"] = servers[2].script[f"{site.folder}b"] = OriginResponse(503)
    time.sleep(2.1)
    assert [site.get(name).content for name in ("a.m4s", "b.m4s")] == [b"first", b"old"]


def test_a_backups_own_urls_keep_the_player_on_the_edge(site, servers):
    site.serve("", OriginResponse(503))
    copy = f"{servers[1].url}/copy"
    servers[1].script[f"/copy{site.folder}m.mpd"] = OriginResponse(
        200, f"<MPD><BaseURL>{copy}/v/</BaseURL></MPD>".encode()
    )
    servers[1].script[f"/copy{site.folder}old"] = OriginResponse(302, b"", (("Location", f"{copy}/new.m4s"),))
    assert site.get("m.mpd").text == "<MPD><BaseURL>/v/</BaseURL></MPD>"
    assert site.get("old.m4s").headers["Location"] == "/new.m4s"


def outcomes(site, name):
    lines = [line.split("\t") for line in (site.edge.state_dir / "run/requests.log").read_text().splitlines()]
    return [line[4] for line in lines if line[0] == LineKind.FETCHED and site.folder + name in line]


def test_a_silent_origin_is_soon_passed_over_unless_the_backups_fail(site, servers):
    """The last test, since it leaves the origin so."""
    site.serve("", OriginResponse(200, b"late", delay=10))
    assert [site.get(f"{number}.m4s").content for number in range(6)] == [b"first"] * 6
    assert 2 <= len(site.asked()) < 6

    site.serve("", OriginResponse(200, b"well again"))
    servers[1].script[f"/copy{site.folder}"] = servers[2].script[site.folder] = OriginResponse(503)
    assert [site.get(name).content for name in ("a.m4s", "m.mpd")] == [b"well again"] * 2
    assert eventually(lambda: outcomes(site, "a.m4s")) == ["-"]
    assert outcomes(site, "5.m4s") == ["BACKUP"]
