"""RFC 9111 on both builds of NGINX, which read repeated headers differently."""

import socket
import time
from email.utils import formatdate
from urllib.parse import urlsplit

import pytest

from edge_app.nginx.request_log import parse_line
from tests.support.manifests import grid_mpd
from tests.support.stack import Site, eventually, only_nginx, running_edge
from tile_player.origin.delayed_origin import OriginResponse

CONTROL = "Cache-Control"


@pytest.fixture(scope="module", params=["auto", "bundled"])
def edge(request, origin, tmp_path_factory):
    flags = (f"--origin={origin.url}", f"--programs={request.param}", "--predictor=same", "--collision-wait=5s")
    with running_edge(tmp_path_factory.mktemp("edge") / "state", *flags) as running:
        yield running


@pytest.fixture
def site(origin, edge):
    return Site(origin, edge)


def fetches_for_two_requests(site, name, *headers, body=b"tile"):
    site.serve(name.partition("?")[0], OriginResponse(200, body, headers))
    assert [site.get(name).content for _ in range(2)] == [body, body]
    return len(site.asked(name))


@pytest.mark.parametrize("name", ["a.m4s", "a.mpd"])
@pytest.mark.parametrize("header", ["Cookie", "User-Agent", "Referer"])
@pytest.mark.parametrize(
    "lines", [["{}"], ["origin,{} , Accept"], ["Origin", "{}"], ["{}", "Origin"], ["Origin", "{}", "Accept"], ["", "*"]]
)
def test_a_variant_reaches_no_other_viewer(site, name, header, lines):
    headers = ((CONTROL, "max-age=60"), *(("Vary", line.format(header.upper())) for line in lines))
    site.serve("a", lambda call: OriginResponse(200, call.headers.get(header.lower(), "").encode(), headers))
    site.http.headers.clear()
    site.get(name)
    assert [site.get(name, **{header: value}).text for value in ("id=ann", "id=bob")] == ["id=ann", "id=bob"]
    assert "id=" not in site.get(name).text


@pytest.mark.parametrize("lines", [["Origin"], ["accept-encoding", "Origin"], ["Accept-Encoding, Cookie"]])
def test_a_prefetch_hits_whatever_origin_and_encodings_the_viewer_names(site, lines):
    site.serve("t", OriginResponse(200, b"tile", tuple(("Vary", line) for line in lines)))
    site.get("t.m4s")  # the first may find that it needs the gateway
    site.open()
    site.await_prefetch("t0-q0-1.m4s")
    site.get("t0-q0-1.m4s", Origin="https://page.invalid", Accept_Encoding="br")
    assert site.asked("t0-q0-1.") == ["t0-q0-1.m4s"]


def test_a_cookie_that_nothing_varies_on_does_not_matter(site):
    for _ in range(2):
        site.get("a.m4s", Cookie="CookieConsent=yes; _ga=1")
    assert site.asked() == ["a.m4s"]


@pytest.mark.parametrize(
    ("headers", "cause"),
    [
        ([(CONTROL, "max-age=60"), (CONTROL, "Private")], CONTROL),
        ([(CONTROL, "no-cache"), (CONTROL, "max-age=60")], CONTROL),
        ([(CONTROL, "max-age=60, s-maxage=0")], CONTROL),
        ([(CONTROL, "max-age=soon")], CONTROL),
        ([(CONTROL, "max-age=1000"), ("Age", "1000")], "Age"),
        ([(CONTROL, "max-age=999"), ("Age", "1000")], "Age"),
        ([(CONTROL, "max-age=60"), ("Age", "-1")], "Age"),
        ([("Expires", "0"), ("Expires", formatdate(2**31 - 9, usegmt=True))], "Expires"),
        ([("Date", formatdate(2**31 - 8, usegmt=True)), ("Expires", formatdate(2**31 - 9, usegmt=True))], "Expires"),
        ([("Set-Cookie", "a=1"), ("Set-Cookie", "b=2")], "Set-Cookie"),
        ([("Vary", "Origin, *")], "Vary"),
        ([("Vary", "X-Forwarded-For")], "Vary"),
        ([("Content-Type", "text/html")], "Content-Type"),
        ([(CONTROL, "private"), ("X-Accel-Expires", "60"), ("X-Viewahead-Unstored", "variant")], CONTROL),
    ],
)
def test_what_is_not_stored_says_why(site, headers, cause):
    assert fetches_for_two_requests(site, "a.m4s", *headers) == 2
    assert site.get("a.m4s").headers["Cache-Status"].endswith(f"; fwd=miss; detail={cause}")


@pytest.mark.parametrize(
    "headers",
    [
        [(CONTROL, "max-age=1000"), ("Age", "909")],
        [(CONTROL, "max-age=0, s-maxage=60")],
        [(CONTROL, "max-age=99999999999")],
        [("Expires", "0"), (CONTROL, "public"), (CONTROL, "max-age=60")],
        [("Expires", formatdate(2**31 - 9, usegmt=True))],
    ],
)
def test_what_the_origin_calls_fresh_is_stored_with_its_own_headers(site, headers):
    assert fetches_for_two_requests(site, "clock", *headers) == 1
    stored = site.get("clock").headers
    assert stored.get(CONTROL, "") == ", ".join(value for name, value in headers if name == CONTROL)
    assert not [name for name in stored if name.startswith(("X-Viewahead", "X-Accel"))]


@pytest.mark.parametrize(
    ("name", "media_type", "size", "fetches"),
    [
        ("time", "text/plain", 20, 2),
        ("time", "application/octet-stream", 20, 2),
        ("manifest.php", "application/xml", 5000, 2),
        ("index.m3u8", "application/octet-stream", 5000, 2),
        ("index?_HLS_msn=1", "audio/mpegurl", 5000, 2),
        ("empty.m4s", "video/mp4", 0, 2),
        ("a.m4s", "text/plain", 20, 1),
        ("chunk", "video/mp4", 20, 1),
        ("chunk", "binary/octet-stream", 5000, 1),
    ],
)
def test_the_default_lifetime_is_for_segments_alone(site, name, media_type, size, fetches):
    assert fetches_for_two_requests(site, name, ("Content-Type", media_type), body=bytes(size)) == fetches


@pytest.mark.parametrize("name", ["a.m4s", "a.mpd"])
@pytest.mark.parametrize("age", [0, 7, 99, 998, 54_321, 12_345_678])
def test_a_hit_tells_its_age(site, name, age):
    began = time.time()
    site.serve("a", b"tile", Cache_Control="max-age=99999999", Age=str(age), Date=formatdate(began, usegmt=True))
    for _ in range(2):  # the first may find that it needs the gateway
        site.get(name)
    hit = site.get(name)
    assert hit.headers["X-Cache"] == "HIT"
    assert age <= int(hit.headers["Age"]) <= age + time.time() - began + 1


def test_an_age_goes_on_counting(site):
    site.serve("a", b"tile", Cache_Control="max-age=999", Date=formatdate(time.time() - 600, usegmt=True), Age="600")
    site.get("a.m4s")
    assert 600 < eventually(lambda: (age := int(site.get("a.m4s").headers["Age"])) != 600 and age) < 630


def test_a_long_lived_hit_tells_its_age_by_the_origins_date(site):
    site.serve("a", b"tile", Cache_Control="max-age=86400", Date=(made := formatdate(time.time() - 600, usegmt=True)))
    site.get("a.m4s")
    hit = site.get("a.m4s").headers
    assert (hit["X-Cache"], hit["Date"], hit["Age"]) == ("HIT", made, "0")


def test_an_expired_reply_is_served_on_failure_only_if_it_allows_that(site):
    allowed = {
        "max-age=1000": True,
        "max-age=1000, stale-if-error=600": True,
        "max-age=1000, stale-if-error=0": False,
        "max-age=1000, Must-Revalidate": False,
        "max-age=1000, proxy-revalidate": False,
        "s-maxage=1000": False,
    }
    cases = {f"{number}.{suffix}": rule for number, rule in enumerate(allowed) for suffix in ("m4s", "mpd")}
    for name, rule in (*cases.items(), ("last.m4s", "max-age=1000")):
        site.serve(name, b"old", Cache_Control=rule, Age="999")
        for _ in range(2):  # the first may find that it needs the gateway
            site.get(name)
    eventually(lambda: site.get("last.m4s").headers["X-Cache"] == "EXPIRED")
    for status in (429, 503):
        for name, rule in cases.items():
            site.serve(name, OriginResponse(status))
            assert site.get(name).status_code == (200 if allowed[rule] else status), (status, name, rule)


def test_the_file_of_an_origin_that_ignores_range_is_stored_whole_and_cut(site):
    site.serve("a", whole := site.folder.encode() + bytes(range(250)) * 100)
    outcomes = []
    for first in (5000, 6000, 7000):
        reply = site.get("a.mp4", Range=f"bytes={first}-{first + 99}")
        assert (reply.status_code, reply.content) == (206, whole[first : first + 100])
        outcomes.append(reply.headers["Cache-Status"].partition("; ")[2])
        eventually(lambda: any(whole in file.read_bytes() for file in site.edge.state_dir.glob("cache/*/" + "?" * 32)))
    assert outcomes == ["fwd=miss; detail=Range", "hit", "hit"]
    assert site.get("a.mp4", Range="bytes=24000-").content == whole[24000:]
    assert site.asked() == ["a.mp4"] * 2


def test_every_range_of_a_segment_shares_its_entry(site):
    assert site.get("a.m4s", Range="bytes=0-").status_code == 206
    for span in (None, "bytes=0-", "bytes=7-", "bytes=-7", "bytes=7-70"):
        assert site.get("a.m4s", Range=span).headers["X-Cache"] == "HIT"
    assert site.asked() == ["a.m4s"]


@pytest.mark.parametrize("name", ["a.m4s", "a.mpd"])
def test_via_names_the_node_and_a_loop_is_refused(site, name):
    own = site.get(name, Via="1.1 before").headers["Via"]
    assert own.startswith("1.1 viewahead-")
    assert site.origin.calls[-1].headers["via"] == f"1.1 before, {own}"
    assert site.get(name, Via=f"{own}, 1.1 after").status_code == 508


def test_a_slow_viewer_hits_and_one_who_waits_for_a_fetch_misses(site):
    def begin(name):
        link = socket.create_connection(("127.0.0.1", urlsplit(site.edge.url).port))
        link.sendall(f"GET {site.folder}{name} HTTP/1.1\r\nHost: edge\r\n".encode())
        return link

    site.serve("a", OriginResponse(200, b"tile", delay=0.5))
    with begin("a.m4s") as slow, begin("a.m4s") as first:
        first.sendall(b"\r\n")
        eventually(site.asked)
        assert site.get("a.m4s").headers["Cache-Status"].endswith("; fwd=miss; collapsed")
        slow.sendall(b"\r\n")
        assert b"X-Cache: HIT" in slow.recv(4096)


def test_what_a_loosening_setting_stored_goes_with_it(origin, start_edge):
    site = None
    for flags in (["--force-caching"], ["--ignore-query=token"], ["--default-ttl=2h"], []):
        with start_edge(*only_nginx(origin), *flags) as edge:
            site = site or Site(origin, edge)
            site.edge = edge
            assert [site.get("a.m4s").headers["X-Cache"] for _ in range(2)] == ["MISS", "HIT"]


def test_hints_of_a_shared_entry_are_followed_but_not_passed_on(own_site):
    site = own_site("--ignore-query=token")
    hints = {"Link": '<b.m4s?token=ann>; rel="next"', "CMSD_Static": 'nor="c.m4s?token=ann"'}
    site.serve("a", b"tile", **hints, CDN_Origin_Assist_Prefetch_Path="d.m4s?token=ann")
    site.get("a.m4s?token=ann")
    assert "ann" not in str(site.get("a.m4s?token=bob").headers)
    log = site.edge.state_dir / "run/requests.log"
    eventually(lambda: all(f"{name}.m4s?token=ann" in log.read_text() for name in "bcd"))


@pytest.mark.parametrize("name", ["manifest.php", "Manifest", "manifest(format=mpd-time-csf)", "a.mpd;jsessionid=1"])
def test_a_manifest_under_any_name_is_rewritten_and_learned(site, name):
    location = f"<Location>{site.origin.url}{site.folder}next</Location><Period"
    manifest = grid_mpd(30).replace("<Period", location, 1)
    site.serve(name, manifest, Content_Type="application/dash+xml", Cache_Control="no-cache")
    reply = site.get(name)
    assert "<Location>" in reply.text
    assert site.origin.url not in reply.text
    assert set(reply.headers[CONTROL].split(", ")) == {"no-cache"}
    site.await_prefetch("t0-q0-1.m4s")


def test_other_formats_under_such_names_pass_as_they_are(site):
    site.serve("Manifest", body := f"{site.origin.url}/a", Content_Type="application/vnd.ms-sstr+xml")
    assert site.get("Manifest").text == body
    assert site.asked() == ["Manifest"]


@pytest.mark.parametrize(
    ("header", "fetches"),
    [
        ((CONTROL, "public, max-age=60, immutable"), 1),
        ((CONTROL, "max-age=60, private"), 2),
        ((CONTROL, "max-age=0"), 2),
        (("Age", "soon"), 1),
        (("Expires", "0"), 2),
        (("Set-Cookie", "a=1"), 2),
        (("Vary", "Origin, *"), 2),
    ],
)
def test_a_typed_segment_is_under_the_same_rules(site, header, fetches):
    assert fetches_for_two_requests(site, "a.m4s", ("Content-Type", "video/mp4"), header) == fetches


# Last, since it pauses the prefetching of the shared edge.
def test_a_prefetchs_line_has_retry_after(site):
    site.serve("t", OriginResponse(429, headers=(("Retry-After", "30"),)))
    site.open()

    def prefetches():
        lines = (site.edge.state_dir / "run/requests.log").read_text().splitlines()
        return [parse_line(line) for line in lines if line.startswith("w") and site.folder in line]

    assert eventually(prefetches)[0].retry_after == "30"
