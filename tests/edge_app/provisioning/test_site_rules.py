"""Rules and signatures, on every way by which a file reaches a viewer or the cache."""

import pytest
import requests

from edge_app.nginx import cache_files
from edge_app.node import Node
from edge_app.observer.asked_files import keys_read_for
from edge_app.provisioning.sites import with_stored_sites
from edge_app.settings.sources import read_settings
from tests.support.manifests import body_of, grid_mpd
from tests.support.provisioning import SIGNATURE, M3Client, caching, configuration, distribution, rewrite, signature_for
from tests.support.stack import eventually, free_port, running_edge
from tile_player.origin.delayed_origin import OriginResponse

ROOT = "/provided"
VIEW = (8, 9)
REWRITES = [
    rewrite("^/old/", "/new/"),
    rewrite("^/m4d/rules/whole/", "/"),
    rewrite("x", ""),
    rewrite("/odd/", '/$host "a";/'),
]
CACHING = [
    caching("/never/", noCache=True),
    caching(r"^http://localhost/m4d/rules/kept/.*\.m4s$", maxAge=77, noCache=False),
    caching("/absent/", maxAge=60, statusCodeFilters=[404]),
]
DISTRIBUTIONS = (
    distribution("/m4d/rules/", pathRewriteRules=REWRITES, cachingConfigurations=CACHING),
    distribution(
        "/m4d/signed/",
        urlSignature=SIGNATURE | {"urlPattern": "^/m4d/signed/(paid|film)/"},
        pathRewriteRules=[rewrite("^/film/", "/master/")],
        cachingConfigurations=[caching("/film/", maxAge=600)],
        entryPoint={"relativePath": "film/manifest.mpd", "contentType": "application/dash+xml"},
    ),
    distribution("/m4d/bound/", urlSignature=SIGNATURE | {"useIPAddress": True, "ipAddressName": "from"}),
)


class Viewer:
    def __init__(self, origin, edge, client):
        self.origin, self.edge, self.client = origin, edge, client
        self.root = edge.url.replace("127.0.0.1", "localhost")

    def get(self, target, method="GET", **headers):
        """The target is sent as it is spelt."""
        request = requests.Request(method, self.edge.url, {"Host": self.root.partition("//")[2], **headers}).prepare()
        request.url = self.edge.url + target
        with requests.Session() as http:
            http.trust_env = False
            http.get_adapter(request.url).request_url = lambda *_: target
            return http.send(request, timeout=20)

    def signed(self, path, **options):
        return f"{path}?{signature_for(self.root + path, **options)}"

    def asked(self, start):
        return [target.removeprefix(ROOT) for target in self.origin.asked(ROOT + start)]


@pytest.fixture(scope="module")
def viewer(origin, tmp_path_factory):
    def forbidding(call):
        return OriginResponse(200, body_of(call.path), (("Cache-Control", "no-store"), ("Age", "500")))

    origin.script |= {
        ROOT: lambda call: OriginResponse(200, body_of(call.path)),
        f"{ROOT}/master/": forbidding,
        f"{ROOT}/master/manifest.mpd": OriginResponse(200, grid_mpd(30).encode()),
        f"{ROOT}/kept/": forbidding,
        f"{ROOT}/kept/own": OriginResponse(200, b"mine", (("Cache-Control", "private"),)),
        f"{ROOT}/never/live.mpd": OriginResponse(200, b"<MPD/>", (("Cache-Control", "max-age=60"),)),
        f"{ROOT}/absent/": OriginResponse(404),
        f"{ROOT}/lost/": OriginResponse(404),
        f"{ROOT}/paid/large.mp4": OriginResponse(200, bytes(range(256)) * 10_000),
    }
    flags = (f"--provisioning-listen={(port := free_port())}", "--predictor=same", "--horizon=2", "--overfetch=50")
    with running_edge(tmp_path_factory.mktemp("rules") / "state", *flags) as edge:
        client = M3Client(port)
        reply = client.configure("all", configuration(*DISTRIBUTIONS, origin=f"{origin.url}{ROOT}/"))
        assert reply.status == 201, reply.body
        yield Viewer(origin, edge, client)


@pytest.mark.parametrize(
    ("path", "at_origin"),
    [
        ("/old/a/1.m4s", "/new/a/1.m4s"),
        ("/old/a/live.mpd", "/new/a/live.mpd"),
        ("/old/x/x.m4s", "/new/x/x.m4s"),
        ("/whole/2.m4s", "/2.m4s"),
        ("/a/old/x.m4s", "/a/old/x.m4s"),
        ("/odd/1.m4s", "/$host%20%22a%22;/1.m4s"),
    ],
)
def test_the_first_rule_that_matches_rewrites_the_folders(viewer, path, at_origin):
    assert viewer.get(f"/m4d/rules{path}?in=/old/").ok
    assert f"{at_origin}?in=/old/" in viewer.asked(at_origin)


def test_a_rewritten_path_cannot_leave_the_origins_folder(viewer):
    assert viewer.get("/m4d/rules/.x./secret.m4s").status_code == 404
    assert not [target for target in viewer.origin.asked("/") if "secret.m4s" in target]


def test_a_path_too_long_for_patterns_is_refused(viewer):
    assert viewer.get(f"/m4d/rules/{'a' * 600}/1.m4s").status_code == 414


@pytest.mark.parametrize(
    ("path", "cache_control", "fetches"),
    [
        ("/never/1.m4s", "no-cache, no-store", 2),
        ("/never/live.mpd", "no-cache, no-store", 2),
        ("/kept/1.m4s", "max-age=77", 1),
        ("/kept/1.mp4", "no-store", 2),
        ("/kept/own.m4s", "private", 2),
        ("/absent/1.m4s", "max-age=60", 1),
        ("/lost/1.m4s", None, 2),
    ],
)
def test_a_caching_rule_overrules_the_origin(viewer, path, cache_control, fetches):
    replies = [viewer.get(f"/m4d/rules{path}") for _ in range(2)]
    assert [reply.headers.get("Cache-Control") for reply in replies] == [cache_control] * 2
    assert len(viewer.asked(path)) == fetches


def test_signatures_share_one_entry_and_stay_off_the_origin(viewer):
    path = "/m4d/signed/paid/1.m4s"
    by_base_url = f"{path}?CMCD=br%3D1&{signature_for('http://localhost' + path, 900)}"
    replies = [viewer.get(target) for target in (viewer.signed(path), by_base_url)]
    assert [(reply.status_code, reply.headers["X-Cache"]) for reply in replies] == [(200, "MISS"), (200, "HIT")]
    assert viewer.asked("/paid/1.m4s") == ["/paid/1.m4s"]


@pytest.mark.parametrize("name", ["2.m4s", "2.mpd", "2.m3u8", "2"])
def test_a_file_is_refused_without_its_own_signature_even_if_it_is_stored(viewer, name):
    good = viewer.signed(path := f"/m4d/signed/paid/{name}")
    assert viewer.get(good).status_code == 200
    others = viewer.signed("/m4d/signed/paid/other.m4s").partition("?")[2]
    spellings = [path.replace("/paid", each) for each in ("//paid", "/./paid", "/%70aid", "/%2570aid", "/paid;x")]
    bad = [path, f"{path}?{others}", viewer.signed(path, seconds=-5), good.replace("until=", "until=9"), *spellings]
    assert {target: viewer.get(target).status_code for target in bad} == dict.fromkeys(bad, 403)
    assert viewer.get(path, "HEAD").status_code == viewer.get(path, Range="bytes=0-9").status_code == 403
    assert viewer.get(path, **{"X-Viewahead-Purpose": "slice"}).status_code == 403


def test_what_the_pattern_leaves_out_needs_no_signature(viewer):
    assert viewer.get("/m4d/signed/free/1.m4s").status_code == 200
    assert viewer.get("/m4d/signed/paid/1.m4s", "OPTIONS").status_code == 204


def test_a_signature_may_be_for_one_address(viewer):
    targets = [viewer.signed("/m4d/bound/1.m4s", address=each) for each in ("127.0.0.1", "127.0.0.2", None)]
    assert [viewer.get(target).status_code for target in targets] == [200, 403, 403]


@pytest.mark.parametrize("span", ["bytes=10-19", "bytes=2000000-"])
def test_a_signed_file_is_served_in_ranges(viewer, span):
    reply = viewer.get(viewer.signed("/m4d/signed/paid/large.mp4"), Range=span)
    first = int(span[6:].partition("-")[0])
    assert (reply.status_code, reply.content[:2]) == (206, bytes([first % 256, first % 256 + 1]))
    assert set(viewer.asked("/paid/large")) == {"/paid/large.mp4"}


def test_the_entry_point_is_learned_and_prefetching_needs_no_signatures(viewer):
    eventually(lambda: "/m4d/signed/film/manifest.mpd" in [row["path"] for row in viewer.edge.stats()["videos"]])
    for number in (1, 2):
        for tile in range(24):
            assert viewer.get(viewer.signed(f"/m4d/signed/film/t{tile}-q{2 * (tile in VIEW)}-{number}.m4s")).ok
    eventually(lambda: viewer.asked("/master/t8-q2-3.m4s"))
    target = viewer.signed("/m4d/signed/film/t8-q2-3.m4s")
    assert viewer.get(target).content == body_of(f"{ROOT}/master/t8-q2-3.m4s")
    assert viewer.asked("/master/t8-q2-3.m4s") == ["/master/t8-q2-3.m4s"]
    assert viewer.get(target.partition("?")[0]).status_code == 403


def test_eviction_hears_of_a_signed_file_by_its_key(viewer):
    target = viewer.signed("/m4d/signed/paid/3.m4s")
    assert viewer.get(target).ok
    settings = with_stored_sites(read_settings({"state_dir": viewer.edge.state_dir, "provisioning_listen": 0}, {}))
    site = next(each for each in Node(settings, "").sites() if "signed" in each.site)
    (key,) = keys_read_for(site, f"w\t1\t0\t200\tMISS\t0\t5\t5\t-\t{target}\t-\t-\t-\t-\t-\n")
    eventually(lambda: cache_files.has(site.cache, key))


def test_a_bundle_has_only_what_its_signatures_open(viewer):
    manifest, tile = "/m4d/signed/film/manifest.mpd", "/m4d/signed/film/t0-q0-9.m4s"
    bundle = f"/_viewahead/segment{manifest}?time=8.5&qualities=0,0{',-' * 22}"
    assert viewer.get(viewer.signed(manifest)).ok
    assert viewer.get(bundle).status_code == 403
    for name, path in (("manifest_query", manifest), ("query", tile)):
        bundle += f"&{name}={requests.utils.quote(signature_for(viewer.root + path))}"
    parts = viewer.get(bundle).content
    assert [body_of(f"{ROOT}/master/t{each}-q0-9.m4s") in parts for each in (0, 1)] == [True, False]


def test_a_purge_matches_from_the_start_of_either_path(viewer):
    for name in ("gone/1.m4s", "gone/22.m4s", "gone/a.m4s", "not/gone/1.m4s"):
        assert viewer.get(f"/m4d/rules/{name}").ok
    eventually(lambda: viewer.get("/m4d/rules/gone/22.m4s").headers["X-Cache"] == "HIT")
    assert viewer.client.purge("all", rb"pattern=^/gone/1|/m4d/rules/gone/\d+\.m4s").json() == 2
    assert viewer.client.purge("all", b"pattern=%2Fgone%2F%5Cd").status == 204
    assert [viewer.get(f"/m4d/rules/gone/{name}.m4s").headers["X-Cache"] for name in ("1", "a")] == ["MISS", "HIT"]
