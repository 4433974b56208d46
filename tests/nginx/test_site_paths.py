"""Sites that share a host's name, each under its own path."""

import http.client
from urllib.parse import urlsplit

import pytest

from tests.support import playlists
from tests.support.manifests import body_of, grid_mpd
from tests.support.sites import write_config
from tests.support.stack import Site, eventually, running_edge
from tile_player.origin.delayed_origin import OriginResponse

HOST = "edge.example"
SESSION = "/m4d/provisioning-session-9f0c"


@pytest.fixture(scope="module")
def edge(origin, tmp_path_factory):
    folder = tmp_path_factory.mktemp("paths")
    origin.script["/path-check"] = lambda call: OriginResponse(204 if "good" in call.headers["x-original-uri"] else 403)
    paid = {"access_check": f"{origin.url}/path-check", "access_scope": 1, "pass_posts": "^/site[0-9]+/licence$"}
    config = write_config(
        folder / "edge.toml",
        {"host": HOST, "origin": f"{origin.url}/root"},
        {"host": HOST, "path": "/concerts/", "origin": origin.url},
        {"host": HOST, "path": "/concerts/paid", "origin": f"{origin.url}/paid", **paid},
        {"path": f"{SESSION}/", "origin": f"{origin.url}/session", "cors_origin": "https://session.example"},
        predictor="same",
        horizon=1,
        overfetch=50,
        access_log=folder / "access.log",
    )
    with running_edge(folder / "state", config) as running:
        yield running


def under(path, origin, edge, at_origin=""):
    site = Site(origin, edge, at_origin)
    site.folder = path + site.folder
    site.http.headers["Host"] = HOST
    return site


@pytest.fixture
def concerts(origin, edge):
    return under("/concerts", origin, edge)


@pytest.fixture
def paid(origin, edge):
    return under("/concerts/paid", origin, edge, "/paid")


@pytest.fixture
def session(origin, edge):
    return under(SESSION, origin, edge, "/session")


def status_as_spelt(edge, target, host=HOST):
    connection = http.client.HTTPConnection(urlsplit(edge.url).netloc)
    connection.request("GET", target, headers={"Host": host})
    status = connection.getresponse().status
    connection.close()
    return status


def test_the_longest_path_wins_and_the_origin_is_asked_without_it(origin, edge, concerts, paid, session):
    for site in (under("", origin, edge, "/root"), concerts, paid, session):
        replies = [site.get("a.m4s?good") for _ in range(2)]
        assert [each.headers["X-Cache"] for each in replies] == ["MISS", "HIT"]
        assert replies[1].content == body_of(f"{site.at_origin}a.m4s")
        assert site.asked() == ["a.m4s?good"]


def test_each_keeps_its_own_rules(concerts, paid, session):
    for name in ("a.m4s", "a.mpd", "a.m3u8", "a"):
        replies = [site.get(name) for site in (concerts, paid, session)]
        assert [each.status_code for each in replies] == [200, 403, 200]
        assert [each.headers["Access-Control-Allow-Origin"] for each in replies] == [
            "*",
            "*",
            "https://session.example",
        ]
    posts = [site.http.post(f"{site.edge.url}{site.folder}licence?good", "x" * 20_000) for site in (paid, concerts)]
    assert (posts[0].headers["X-Cache"], posts[1].status_code) == ("BYPASS", 413)


def test_the_access_check_is_told_the_whole_path_and_its_scope_starts_after_the_sites(origin, edge, paid):
    other = under("/concerts/paid", origin, edge, "/paid")
    before = len(origin.calls)
    for site, name in ((paid, "a.m4s"), (paid, "b.m4s"), (other, "a.m4s")):
        assert site.get(f"{name}?good").status_code == 200
    checks = [call.headers for call in origin.calls[before:] if call.path == "/path-check"]
    assert [each["x-original-uri"] for each in checks] == [f"{site.folder}a.m4s?good" for site in (paid, other)]
    assert checks[0]["x-viewahead-site"] == f"{HOST}/concerts/paid/"


def test_a_path_without_a_host_takes_any(edge, session):
    assert session.get("a.m4s").headers["X-Cache"] == "MISS"
    assert session.get("a.m4s", Host="other.example").headers["X-Cache"] == "HIT"
    assert status_as_spelt(edge, "/concerts/a.m4s", "other.example") == 404
    assert status_as_spelt(edge, "/_viewahead/player/", "other.example") == 200


@pytest.mark.parametrize("name", ["a.m4s", "a.mpd", "a"])
@pytest.mark.parametrize(
    "start",
    [
        "/concerts/paid/..",
        "/concerts/paid/%2e%2e",
        "/concerts/x/../paid",
        "/concerts//paid",
        "/concerts/./paid",
        "/concerts/%70aid",
        "/concerts%2fpaid",
        "//concerts/paid",
        f"{SESSION}/../../concerts",
        "/%63oncerts",
    ],
)
def test_no_other_spelling_leads_into_a_site(origin, edge, concerts, start, name):
    assert status_as_spelt(edge, f"{start}{concerts.at_origin}{name}?good") in (400, 404)
    assert not [call for call in origin.calls if concerts.at_origin in call.target]


def test_urls_in_manifests_and_redirects_keep_the_path(origin, concerts, session):
    for site, path, prefix in ((concerts, "/concerts", ""), (session, SESSION, "/session")):
        for url in (f"{origin.url}{prefix}/v/", f"{prefix}/v/"):
            site.serve("a.mpd", f"<MPD><BaseURL>{url}</BaseURL></MPD>", Cache_Control="no-store")
            site.serve("a.m3u8", f"#EXTM3U\n{url}1.m3u8\n", Cache_Control="no-store")
            site.serve("moved", OriginResponse(302, b"", (("Location", f"{url}?a=1"),)))
            assert site.get(f"a.mpd?{len(url)}").text == f"<MPD><BaseURL>{path}/v/</BaseURL></MPD>"
            assert site.get(f"a.m3u8?{len(url)}").text == f"#EXTM3U\n{path}/v/1.m3u8\n"
            for name in ("moved.m4s", "moved.mpd", "moved"):
                assert site.get(name).headers["Location"] == f"{path}/v/?a=1"


def test_a_manifest_under_any_name_is_rewritten_once(concerts):
    kept = "<BaseURL>//cdn.example/v/</BaseURL><BaseURL>v/</BaseURL>"
    text = f"<MPD>{kept}<BaseURL>https://{HOST}/concerts/v/</BaseURL></MPD>"
    concerts.serve("stream", text, Content_Type="application/dash+xml")
    assert concerts.get("stream").text == f"<MPD>{kept}<BaseURL>/concerts/v/</BaseURL></MPD>"


def test_a_cookie_for_a_folder_follows_it(concerts):
    concerts.serve("a.m4s", b"tile", Set_Cookie="token=1; Path=/v/")
    assert concerts.get("a.m4s").headers["Set-Cookie"] == "token=1; Path=/concerts/v/"


def test_a_video_is_prefetched_bundled_purged_and_logged(concerts, edge, command):
    concerts.open(grid_mpd(30, media=f"{concerts.at_origin}t{{tile}}-q{{quality}}-$Number$.m4s"))
    concerts.watch(5, {8, 9})
    concerts.await_prefetch("t8-q2-6.m4s")
    eventually(lambda: concerts.get("t8-q2-6.m4s").headers["X-Cache"] == "HIT")
    assert concerts.asked().count("t8-q2-6.m4s") == 1
    assert concerts.row()["site"] == f"{HOST}/concerts/"

    bundle = f"/_viewahead/segment{concerts.folder}manifest.mpd?time=20&qualities={','.join('1' * 24)}"
    assert body_of(f"{concerts.at_origin}t23-q1-21.m4s") in concerts.http.get(edge.url + bundle).content

    purge = ("purge", f"{concerts.folder}t8-q2-6", f"--admin={edge.admin_url}", "--json")
    assert command(*purge, f"--site={HOST}").json()["files"] == 0
    assert command(*purge, f"--site={HOST}/concerts").json()["files"] == 1
    eventually(lambda: f"GET {concerts.folder}t8-q2-6.m4s" in (edge.state_dir.parent / "access.log").read_text())


def test_hls_is_prefetched(session):
    def name(rendition, number):
        return session.at_origin + playlists.segment_name(rendition, number)

    session.serve("low.m3u8", playlists.media("low", name=name))
    session.open(playlists.multivariant(bandwidths=[("low", 100_000)]), "main.m3u8")
    assert f"\n{session.folder}low-" in session.get("low.m3u8").text
    for number in range(4):
        session.get(playlists.segment_name("low", number))
    session.await_prefetch(playlists.segment_name("low", 4))


def test_hints_are_followed_within_the_site(session, concerts):
    session.serve("1.m4s", b"one", CDN_Origin_Assist_Prefetch_Path=f"{session.at_origin}by-origin.m4s")
    session.get("2.m4s", CMCD_Request=f'nor="../../..{concerts.folder}outside.m4s"')
    session.get("1.m4s", CMCD_Request='nor="by-player.m4s"')
    session.await_prefetch("by-origin.m4s", "by-player.m4s")
    assert not any("outside" in call.target for call in session.origin.calls)


def test_a_report_reaches_the_site_of_the_manifest_that_it_names(concerts, edge):
    report = f"{edge.url}/_viewahead/report{concerts.folder}manifest.mpd?ms=40&failed=0"
    assert concerts.http.get(report).status_code == 204
    eventually(lambda: edge.admin(f"/api/stats?site={HOST}/concerts/")["counts"]["reported_turns"] == 1)
    assert edge.admin(f"/api/stats?site={HOST}")["counts"]["reported_turns"] == 0
