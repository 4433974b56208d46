"""Several sites on one edge."""

import socket
import ssl
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest
import requests

from benchmarks.support.certificates import Certificate
from tests.support.manifests import body_of, grid_mpd
from tests.support.sites import under_host, write_config
from tests.support.stack import ScriptedOrigin, eventually, free_port, running_edge
from tile_player.origin.delayed_origin import OriginResponse

BUNDLE = "/_viewahead/segment{}manifest.mpd?time=4&qualities=" + ",".join("0" * 24)


@pytest.fixture(scope="module")
def other_origin():
    with ScriptedOrigin() as running:
        running.script["/check"] = lambda call: OriginResponse(
            204 if "token=good" in call.headers["x-original-uri"] else 403
        )
        yield running


@pytest.fixture(scope="module")
def edge(origin, other_origin, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sites")
    config = write_config(
        folder / "edge.toml",
        {"host": ["concerts.example", "*.concerts.example"]},
        {"host": "twin.example", "predictor": "none"},
        {"host": "silent.example", "origin": other_origin.url},
        {
            "host": "Sport.Example",
            "origin": other_origin.url,
            "origin_header": ["X-Secret: of sport"],
            "access_check": f"{other_origin.url}/check",
            "ignore_query": ["token"],
            "force_caching": True,
            "cors_origin": "https://sport.example",
        },
        origin=origin.url,
        predictor="same",
        horizon=1,
        overfetch=50,
    )
    with running_edge(folder / "state", config) as running:
        yield running


@pytest.fixture
def concerts(origin, edge):
    return under_host("concerts.example", origin, edge)


@pytest.fixture
def twin(origin, edge, concerts):
    """The same files of the same origin."""
    return under_host("twin.example", origin, edge, like=concerts)


@pytest.fixture
def sport(other_origin, edge, concerts):
    """The same paths on another origin."""
    site = under_host("sport.example", other_origin, edge, like=concerts)
    site.serve("", lambda call: OriginResponse(200, b"sport" + body_of(call.path)))
    return site


def cache(reply):
    assert reply.status_code == 200
    return reply.headers["X-Cache"]


def test_the_configuration_grows_no_faster_than_the_sites(edge):
    text = (edge.state_dir / "nginx.conf").read_text()
    assert {line for line in text.split("\n") if line.endswith("server {")} == {"    server {"}
    scripts = [line for line in text.split("\n") if "js_import" in line]
    assert len(scripts) == len(set(scripts))


def test_each_site_has_its_own_origin_headers_and_rules(concerts, sport):
    assert sport.get("a.m4s?token=good").content == b"sport" + concerts.get("a.m4s").content
    assert sport.origin.calls[-1].headers["x-secret"] == "of sport"
    assert not any("x-secret" in call.headers for call in concerts.origin.calls)
    assert sport.get("a.m4s").status_code == 403
    assert cache(shared := sport.get("a.m4s?token=good2", Authorization="Bearer 1")) == "HIT"
    assert cache(concerts.get("a.m4s?token=good2")) == "MISS"
    assert cache(private := concerts.get("a.m4s", Authorization="Bearer 1")) == "BYPASS"
    assert [each.headers["Access-Control-Allow-Origin"] for each in (shared, private)] == ["https://sport.example", "*"]


def test_one_site_forcing_its_cache_does_not_force_anothers(concerts, sport):
    for site in (concerts, sport):
        site.serve("b.m4s", b"for one viewer", Cache_Control="private")
    assert [cache(sport.get("b.m4s?token=good")) for _ in range(2)] == ["MISS", "HIT"]
    assert [cache(concerts.get("b.m4s")) for _ in range(2)] == ["MISS", "MISS"]


@pytest.mark.parametrize(
    "host", ["concerts.example:8080", "CONCERTS.Example", "concerts.example.", "a.concerts.example.:1"]
)
def test_every_spelling_of_a_sites_names_reaches_its_entries(concerts, host):
    concerts.get("a.m4s")
    assert cache(concerts.get("a.m4s", Host=host)) == "HIT"


@pytest.mark.parametrize("host", ["unknown.example", "127.0.0.1", "concerts.example.org", "xconcerts.example"])
def test_an_unknown_host_is_told_so_and_reaches_no_origin(concerts, host):
    reply = concerts.get("a.m4s", Host=host)
    assert (reply.status_code, reply.text) == (421, "this edge has no site for the name in the Host header\n")
    assert concerts.asked() == []


def test_sites_with_one_origin_share_no_entry(concerts, twin):
    concerts.serve("manifest.mpd", grid_mpd(1, media="elsewhere/{tile}-{quality}-$Number$"), Cache_Control="max-age=60")
    for name in ("a.m4s", "manifest.mpd"):
        assert [cache(site.get(name)) for site in (concerts, twin, concerts, twin)] == ["MISS", "MISS", "HIT", "HIT"]


def test_a_manifest_is_pointed_at_the_edge_only_where_it_names_its_own_sites_origin(concerts, sport):
    urls = "".join(f"<BaseURL>{site.origin.url}/v/</BaseURL>" for site in (concerts, sport))
    for site in (concerts, sport):
        site.serve("manifest.mpd", f"<MPD>{urls}</MPD>")
        assert site.get("manifest.mpd?token=good").text == f"<MPD>{urls.replace(site.origin.url, '')}</MPD>"


def test_a_manifest_that_names_its_site_is_prefetched(concerts, edge):
    kept = "<BaseURL>http://concerts.example:1/</BaseURL><BaseURL>http://twin.example/</BaseURL>"
    kept += "<BaseURL>http://www.concerts.example/</BaseURL><BaseURL>http://concerts.example.org/</BaseURL>"
    concerts.serve("others.mpd", f"<MPD>{kept}</MPD>")
    assert concerts.get("others.mpd").text == f"<MPD>{kept}</MPD>"
    for number, start in enumerate(("https://Concerts.example", edge.url.replace("127.0.0.1", "concerts.example"))):
        media = f"{start}{concerts.folder}{number}/t{{tile}}-q{{quality}}-$Number$.m4s"
        concerts.serve(f"{number}.mpd", grid_mpd(30, media=media))
        assert start not in concerts.get(f"{number}.mpd").text
        concerts.await_prefetch(f"{number}/t0-q0-1.m4s")


def test_a_silent_origin_leaves_other_sites_their_manifests(concerts, other_origin, edge):
    """More requests than the app has threads."""
    silent = under_host("silent.example", other_origin, edge)
    silent.serve("", OriginResponse(503, delay=8))
    concerts.serve("manifest.mpd", f"<MPD><BaseURL>{concerts.origin.url}/v/</BaseURL></MPD>")
    with ExitStack() as held:
        for number in range(1, 281):
            link = held.enter_context(socket.create_connection(("127.0.0.1", urlsplit(edge.url).port)))
            link.sendall(f"GET {silent.folder}{number}.mpd HTTP/1.1\r\nHost: silent.example\r\n\r\n".encode())
            if number % 40 == 0:
                eventually(lambda number=number: len(silent.asked()) >= min(number, 64) + max(0, number - 120))
        eventually(lambda: "<BaseURL>/v/" in concerts.get("manifest.mpd").text, seconds=3)


def test_purging_and_exporting_take_a_site(concerts, twin, edge, command, tmp_path):
    for site in (concerts, twin):
        site.serve("manifest.mpd", grid_mpd(30))
        site.get("manifest.mpd")
        site.get("a.m4s")
    admin, path = f"--admin={edge.admin_url}", f"{twin.folder}manifest.mpd"
    eventually(lambda: [each["path"] for each in edge.admin("/api/videos")].count(path) == 2)
    export = ("export", path, admin, f"--out={tmp_path}/views.csv")
    assert command(*export).refused("the sites concerts.example, twin.example each have")
    assert command(*export, "--site=twin.example").refused("has learned nothing yet")
    twin.serve("film/m.mpd", grid_mpd(1, columns=2, rows=1))
    assert command("warm", f"{twin.folder}film/m.mpd", admin).refused("name the site")
    assert command("warm", f"{twin.folder}film/m.mpd", admin, "--site=twin.example").status == 0
    assert twin.get("film/t1-q2-1.m4s").headers["X-Cache"] == "HIT"
    assert command("purge", "/", admin, "--site=other.example").refused("no site is named")
    assert command("purge", f"{twin.folder}a", admin, "--site=Twin.example.", "--json").json()["files"] == 1
    assert [cache(site.get("a.m4s")) for site in (concerts, twin)] == ["HIT", "MISS"]


def test_a_prefetch_warms_its_own_site_alone(concerts, twin):
    concerts.serve("manifest.mpd", grid_mpd(30))
    for site in (twin, concerts):
        site.get("manifest.mpd")
    concerts.await_prefetch("t0-q0-1.m4s")
    for site in (twin, concerts):
        site.watch(5, {8, 9})
    concerts.await_prefetch("t8-q2-6.m4s")
    concerts.settle()
    assert [cache(site.get("t8-q2-6.m4s")) for site in (concerts, twin)] == ["HIT", "MISS"]


def test_a_bundle_is_made_of_its_own_sites_tiles(concerts, sport, edge):
    for site in (concerts, sport):
        site.serve("t", f"<tile of {site.origin.port}>")
        site.serve("manifest.mpd", grid_mpd(30))
        reply = site.http.get(edge.url + BUNDLE.format(site.folder) + "&query=token%3Dgood")
        assert reply.text.count("<tile of") == reply.text.count(f"<tile of {site.origin.port}>") == 24
    assert sport.http.get(edge.url + BUNDLE.format(sport.folder)).status_code == 403


def test_a_site_that_the_app_does_not_know_yet_is_sent_straight_to_its_origin(edge):
    app = (edge.state_dir / "nginx.conf").read_text().partition("upstream app {")[2].split()[1].rstrip(";")
    assert requests.get(f"http://{app}/awake", headers={"X-Viewahead-Key": "0" * 32}).status_code == 502
    assert requests.get(f"http://{app}/awake").status_code == 403


def test_each_site_has_its_certificate_and_a_lone_origin_keeps_its_cache(origin, certificate, start_edge, tmp_path):
    own = Certificate.self_signed(tmp_path)
    only_nginx = ("--roles=nginx", f"--warm-listen={free_port()}", f"--app-listen={free_port()}")
    lone = under_host("lone.example", origin, start_edge(f"--origin={origin.url}", *only_nginx))
    assert cache(lone.get("a.m4s")) == "MISS"
    lone.edge.stop()

    site = {"host": "own.example", "origin": origin.url, "tls_cert": own.cert.name, "tls_key": own.key.name}
    top = {"origin": origin.url, "tls_cert": certificate.cert, "tls_key": certificate.key}
    port = int(start_edge(write_config(tmp_path / "edge.toml", site, **top), *only_nginx).url.rpartition(":")[2])
    context = ssl.create_default_context()
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    for name, expected, outcome in (("OWN.example", own, b"MISS"), ("lone.example", certificate, b"HIT")):
        with context.wrap_socket(socket.create_connection(("127.0.0.1", port)), server_hostname=name) as link:
            assert link.getpeercert(binary_form=True) == ssl.PEM_cert_to_DER_cert(expected.cert.read_text())
            link.sendall(f"GET {lone.folder}a.m4s HTTP/1.1\r\nHost: {name}\r\n\r\n".encode())
            assert b"X-Cache: " + outcome in link.recv(4096)
