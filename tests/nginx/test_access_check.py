"""--access-check: each request is checked, and then the bytes are shared."""

import http.client
import re
import ssl
from contextlib import closing
from urllib.parse import parse_qs, urlsplit

import pytest

from edge_app.node import Node
from edge_app.settings.declared import Settings
from tests.edge_app.web.test_bundles import QUALITIES, parts_of, url_of
from tests.support.manifests import body_of, grid_mpd
from tests.support.stack import ScriptedOrigin, Site, eventually, running_edge
from tile_player.origin.delayed_origin import OriginResponse

VIEW = {8, 9}


class Checker(ScriptedOrigin):
    """`grants` maps a token, in the query or a header, to the starts of the paths that it opens."""

    def __init__(self):
        super().__init__()
        self.grants = {}
        self.script["/check"] = self._decide

    def _decide(self, call):
        asked = urlsplit(call.headers["x-original-uri"])
        tokens = [
            *parse_qs(asked.query).get("token", ()),
            *map(call.headers.get, ("cookie", "authorization", "x-pass")),
        ]
        is_granted = any(asked.path.startswith(self.grants.get(token, ())) for token in tokens)
        return OriginResponse(204 if is_granted else 403, b"", (("Cache-Control", "max-age=3600"),))


@pytest.fixture(scope="module")
def checker():
    with Checker() as running:
        yield running


@pytest.fixture(scope="module")
def checked_edge(origin, checker, tmp_path_factory):
    flags = [f"--origin={origin.url}", "--predictor=same", "--horizon=1", "--overfetch=50", "--ignore-query=token"]
    flags += [f"--access-check={checker.url}/check", "--access-scope=1", "--access-ttl=1h", "--pass-headers=x-pass"]
    with running_edge(tmp_path_factory.mktemp("checked") / "state", *flags, "--viewport-cores=0.01") as edge:
        yield edge


@pytest.fixture
def paid(origin, checker, checked_edge):
    site = Site(origin, checked_edge)
    checker.grants = {"ann": (site.folder,), "bob": (site.folder,)}
    checker.calls.clear()
    site.open(name="manifest.mpd?token=ann")
    return site


def test_viewers_share_prefetched_tiles_and_the_checker_is_asked_once_for_each(paid, checker):
    paid.watch(5, VIEW, "?token=ann")
    paid.await_prefetch("t8-q2-6.m4s")
    assert paid.get("t8-q2-6.m4s?CMCD=sid%3D%22b%22&token=bob").content == body_of(f"{paid.folder}t8-q2-6.m4s")
    assert paid.asked("t8-q2-6") == ["t8-q2-6.m4s?token=ann"]
    asked = [call.headers["x-original-uri"].removeprefix(paid.folder) for call in checker.calls]
    assert asked == ["manifest.mpd?token=ann", "t8-q2-6.m4s?token=bob"]


@pytest.mark.parametrize("query", ["", "?token=eve", "?token=eve&CMCD=token%3Dann"])
def test_every_route_refuses_what_is_in_the_cache(paid, query):
    for span in ("", "bytes=0-9", "bytes=5000-5009", "bytes=7-", "bytes=-7"):
        paid.get("t0-q0-9.m4s?token=ann", Range=span)
        assert paid.get(f"t0-q0-9.m4s{query}", Range=span).status_code == 403
    assert paid.http.head(f"{paid.edge.url}{paid.folder}t0-q0-9.m4s{query}").status_code == 403
    assert paid.get(f"manifest.mpd{query}").status_code == 403
    assert paid.http.get(url_of(paid, f"time=8&qualities={QUALITIES}&query={query[1:10]}")).status_code == 403
    assert paid.http.get(f"{paid.edge.url}/_viewahead/viewport{paid.folder}manifest.mpd{query}").status_code == 403
    assert paid.http.get(f"{paid.edge.url}/_viewahead/player/").status_code == 200
    assert paid.http.options(f"{paid.edge.url}{paid.folder}t0-q0-9.m4s").status_code == 204


def test_the_viewport_stream_is_checked_as_its_manifest(paid):
    reply = paid.http.get(f"{paid.edge.url}/_viewahead/viewport{paid.folder}manifest.mpd?token=bob")
    assert "websocket" in reply.text.lower()


@pytest.mark.parametrize("header", ["Cookie", "Authorization", "X-Pass"])
def test_an_admission_holds_for_one_credential_and_one_video(paid, header):
    other = Site(paid.origin, paid.edge)
    assert paid.get("t0-q0-9.m4s", **{header: "ann"}).status_code == 200
    assert paid.get("t0-q0-9.m4s", **{header: "eve"}).status_code == 403
    assert paid.get("t0-q0-9.m4s").status_code == 403
    assert other.get("t0-q0-9.m4s", **{header: "ann"}).status_code == 403
    assert other.asked() == []


def test_each_part_of_a_bundle_is_checked(paid):
    def sizes(token):
        query = f"time=20&qualities={QUALITIES}&manifest_query=token%3Dann&query=token%3D{token}"
        return [len(body) for _, body in parts_of(paid.http.get(url_of(paid, query)))]

    assert sizes("bob") == [2000] * 24
    assert sizes("eve") == [0] * 24
    assert sizes("ann") == [2000] * 24
    assert len(paid.asked("t8-q2-21")) == 1


def test_a_refused_request_causes_no_fetch(paid):
    paid.get("other.mpd?token=eve")
    paid.watch(10, VIEW, "?token=eve", User_Agent="eve")
    paid.http.get(url_of(paid, f"time=14&qualities={QUALITIES}&manifest_query=token%3Dann&query=token%3Deve"))
    paid.watch(20, VIEW, "?token=ann")
    paid.await_prefetch("t8-q2-21.m4s")
    numbers = {int(name.partition(".")[0].rpartition("-")[2]) for name in paid.asked("t")}
    assert (numbers & set(range(10, 20)), paid.asked("other")) == (set(), [])


def test_an_admission_is_for_one_file_and_ends_and_an_absent_checker_refuses(own_site):
    with Checker() as checker:
        site = own_site(f"--access-check={checker.url}/check", "--access-ttl=1s", "--ignore-query=token")
        site.serve("manifest.mpd", grid_mpd())
        checker.grants = dict.fromkeys(("ann", "bob"), (f"{site.folder}a", f"{site.folder}manifest"))
        assert [site.get(f"{name}?token=ann").status_code for name in ("a.m4s", "b.m4s")] == [200, 403]
        del checker.grants["ann"]
        eventually(lambda: site.get("a.m4s?token=ann").status_code == 403)
    assert [site.get(f"{name}?token=bob").status_code for name in ("a.m4s", "manifest.mpd")] == [500, 500]
    assert site.http.get(url_of(site, f"time=4&qualities={QUALITIES}&query=token%3Dbob")).status_code == 503
    assert site.asked("manifest") == []


def test_each_segment_of_a_viewport_stream_is_checked(paid):
    node = Node(Settings(), (paid.edge.state_dir / "run/secret").read_text())
    address = re.search(r"listen (\S+) default_server", (paid.edge.state_dir / "nginx.conf").read_text())[1]
    url, headers = f"http://{address}{paid.folder}t0-q0-9.m4s?token=", {"Host": node.key("segments")}
    assert [paid.http.get(url + token, headers=headers).status_code for token in ("ann", "eve")] == [200, 403]


def status_of(site, target, address="127.0.0.1"):
    """Not by requests, which would tidy the path."""
    with closing(http.client.HTTPConnection(urlsplit(site.edge.url).netloc, source_address=(address, 0))) as link:
        link.request("GET", target)
        return link.getresponse().status


def test_an_approval_holds_for_one_address(paid, checker):
    for address in ("127.0.0.2", "127.0.0.3", "127.0.0.2"):
        assert status_of(paid, f"{paid.folder}a.m4s?token=bob", address) == 200
    assert [call.headers["x-forwarded-for"] for call in checker.calls[1:]] == ["127.0.0.2", "127.0.0.3"]


def test_a_refusal_is_not_kept(paid, checker):
    assert paid.get("a.m4s?token=cat").status_code == 403
    checker.grants["cat"] = (paid.folder,)
    assert paid.get("a.m4s?token=cat").status_code == 200


def test_a_player_can_neither_pass_for_a_slice_nor_reach_the_checker(paid, checker):
    assert paid.get("a.m4s?token=eve", X_Viewahead_Purpose="slice").status_code == 403
    checker.calls.clear()
    assert (status_of(paid, "/_viewahead/access?token=ann"), checker.calls) == (404, [])


@pytest.mark.parametrize("name", ["a.m4s", "a.mpd"])
@pytest.mark.parametrize(
    ("spelt", "checked"),
    [
        ("/a/", "/a/"),
        ("/Am%C3%a9lie%20/%7e/", "/Am%C3%a9lie%20/%7e/"),
        ("/exp=1~acl=%2fa%2f*/", "/exp=1~acl=%2fa%2f*/"),
        ("//a///b/", "/a/b/"),
        ("/./a/%2E/", "/a/"),
        ("/%70aid%2Fb/", "/paid/b/"),
        ("//a%0d%0aX-A:1/", None),
        ("//a%3f/", None),
        ("/a\\b/", None),
        ("/a/b/../", None),
        ("/a/b/..%20/", None),
        pytest.param("/a/" + "%41" * 1000 + "/" + "." * 3000 + "/../", None, id="long"),
    ],
)
def test_the_check_is_told_one_spelling_and_the_origin_the_viewers(paid, checker, name, spelt, checked):
    name += f"?sig=%2f//%41[]&token={(token := paid.folder.strip('/'))}"
    checker.grants[token] = ("/",)
    checker.calls.clear()
    assert (status_of(paid, spelt + name) == 400) == (checked is None)
    told = [(call.headers["x-viewahead-site"], call.headers["x-original-uri"]) for call in checker.calls]
    assert told == ([("*", checked + name)] if checked else [])
    assert paid.origin.asked(spelt + name) == ([spelt + name] if checked else [])


@pytest.mark.parametrize(
    ("lines", "checks"), [(["private", "no-store"], 2), (["No-Cache", "private"], 2), (["private", "max-age=9"], 1)]
)
def test_any_line_of_cache_control_keeps_an_approval_from_being_stored(paid, checker, monkeypatch, lines, checks):
    approval = OriginResponse(204, b"", tuple(("Cache-Control", line) for line in lines))
    monkeypatch.setitem(checker.script, "/check", approval)
    paid.serve("a", b"tile", Cache_Control="private")
    checker.calls.clear()
    assert [paid.get("a.m4s?token=cat").headers["X-Cache"] for _ in range(2)] == ["MISS", "MISS"]
    assert len(checker.calls) == checks


def test_a_hint_is_checked_as_its_viewers_request_even_within_the_video(paid, checker):
    paid.get("t0-q0-5.m4s?token=ann", CMCD_Request='nor=("t0-q1-20.m4s?token=eve" "t0-q1-21.m4s")')
    paid.await_prefetch("t0-q1-21.m4s")
    eventually(lambda: any(call.headers["x-original-uri"].endswith("token=eve") for call in list(checker.calls)))
    assert paid.get("t0-q1-21.m4s?token=bob").status_code == 200
    assert (paid.asked("t0-q1-20"), paid.asked("t0-q1-21")) == ([], ["t0-q1-21.m4s?token=ann"])


@pytest.mark.parametrize("no_folder", ["/", "/.", "/%2e", "/%2f", "/;"])
def test_a_path_that_only_seems_to_start_with_a_folder_has_no_wider_scope(paid, checker, no_folder):
    def status(path):
        return status_of(paid, f"{no_folder}{path}?token=ann")

    checker.script["/check"], decide = OriginResponse(204), checker.script["/check"]
    status("/mine/a.m4s")
    checker.script["/check"] = decide
    assert status("/theirs/a.m4s") == 403


def test_a_checker_behind_tls_whose_answers_are_not_kept(nginx_site, certificate, command, tmp_path):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate.cert, certificate.key)
    with ScriptedOrigin(ssl=context) as checker:
        flags = [f"--access-check=https://localhost:{checker.port}/check/", f"--origin-ca={certificate.cert}"]
        site = nginx_site(*flags, "--access-ttl=0", "--origin-header=X-CDN: hush")
        for status in (200, 401, 200, 403):
            checker.script["/check/"] = OriginResponse(status)
            assert site.get("a.m4s").status_code == status
        assert not any("x-cdn" in call.headers for call in checker.calls)
        flags += ["--listen=0", "--admin-listen=0", f"--state-dir={tmp_path}"]
        assert "refuses a request without credentials" in command("doctor", *flags).out
        checker.script.clear()
        assert "answers 404" in command("doctor", *flags).out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--access-scope=2"], "without --access-check"),
        (["--access-check=http://127.0.0.1:8080/check"], "the edge's own address"),
        (["--access-check=https://127.0.0.1/check"], "by name"),
        (["--origin-header=x-a: 1", "--pass-headers=X-A"], "is in both"),
    ],
)
def test_settings_that_disagree_are_refused(command, origin, tmp_path, flags, cause):
    assert command("serve", f"--origin={origin.url}", f"--state-dir={tmp_path}", *flags).refused(cause)


def test_a_manifest_known_by_its_type_is_checked_too(paid):
    paid.serve("play", f"<MPD><BaseURL>{paid.origin.url}/a/</BaseURL></MPD>", Content_Type="application/dash+xml")
    reply = paid.get("play?token=ann")
    assert (reply.status_code, paid.origin.url in reply.text) == (200, False)
    assert paid.get("play?token=eve").status_code == 403
