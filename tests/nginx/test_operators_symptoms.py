"""What operators of other caches ran into, each as a scenario on a real NGINX."""

import socket
import time
from datetime import UTC, datetime

import pytest
import requests

from tests.support.manifests import body_of, grid, mpd
from tests.support.stack import ScriptedOrigin, Site, eventually, only_nginx
from tile_player.origin.delayed_origin import OriginResponse, folder_handler

VIEW = {8, 9}
CORS = "Access-Control-Allow-Origin"


def cache(reply):
    return reply.headers["X-Cache"]


def test_a_prefetchs_error_is_not_stored(site):
    site.serve("t8-q2-6", OriginResponse(404, b"", (("Cache-Control", "max-age=600"),)))
    site.open()
    site.watch(5, VIEW)
    eventually(lambda: site.row()["counts"]["prefetches_failed"])
    site.serve("t8-q2-6", b"here now")
    assert site.get("t8-q2-6.m4s").content == b"here now"


def test_a_live_segment_is_not_asked_for_before_its_time(site):
    began = int(time.time()) - 100
    site.open(
        mpd(
            f'<Period start="PT0S">{grid()}</Period>',
            f'type="dynamic" availabilityStartTime="{datetime.fromtimestamp(began, UTC).isoformat()}"',
        )
    )
    newest = int(time.time() - began)
    site.watch(newest, VIEW)
    site.await_prefetch(f"t8-q2-{newest + 1}.m4s")
    for call in site.origin.calls:
        if call.path.startswith(site.folder + "t"):
            assert call.time >= began + int(call.path[:-4].rpartition("-")[2])


@pytest.mark.parametrize(
    ("headers", "cause"), [({"Set_Cookie": "id=ann"}, "Set-Cookie"), ({"Cache_Control": "private"}, "Cache-Control")]
)
def test_an_origin_that_forbids_caching_is_noticed(site, headers, cause):
    site.serve("t", b"tile", **headers)
    site.open()
    site.watch(5, VIEW)
    eventually(lambda: f"uncacheable: {cause}" in (site.row()["not_prefetched"] or ""))
    assert {cache(reply) for reply in site.watch(20, VIEW) + site.watch(20, VIEW)} == {"MISS"}
    site.await_later_viewer()
    assert "t8-q2-21.m4s" not in site.asked()


def test_when_caching_is_forced_no_cookie_is_replayed(own_site):
    site = own_site("--force-caching")
    site.serve("t", b"tile", Set_Cookie="id=ann", Cache_Control="private")
    site.open()
    site.watch(5, VIEW)
    site.await_prefetch("t8-q2-6.m4s")
    reply = site.get("t8-q2-5.m4s")
    assert (cache(reply), reply.headers.get("Set-Cookie")) == ("HIT", None)


@pytest.mark.parametrize("programs", ["auto", "bundled"])
def test_the_settings_for_segments_leave_other_files_and_their_cookies_alone(nginx_site, programs):
    site = nginx_site("--force-caching", "--ignore-query=token", f"--programs={programs}")
    cookies = (("Set-Cookie", "a=1"), ("Set-Cookie", "b=2"))
    for name, media_type in (("a.m3u8", "text/plain"), ("a.mpp", "text/xml"), ("time", "text/plain")):
        site.serve(name, OriginResponse(200, b"text", (("Content-Type", media_type), *cookies)))
        for span in (None, "bytes=0-", "bytes=1-2"):
            assert site.get(name, Range=span).cookies.get_dict() == {"a": "1", "b": "2"}, (name, span)
    site.serve("chunk", OriginResponse(200, b"tile", (("Content-Type", "video/mp4"), *cookies)))
    replies = [site.get(f"chunk?token={token}") for token in ("ann", "bob")]
    assert [(cache(each), each.headers.get("Set-Cookie")) for each in replies] == [("MISS", None), ("HIT", None)]
    site.http.cookies.clear()
    site.serve("b.m3u8", b"#EXTM3U", Cache_Control="max-age=60", Link="<1.ts>; rel=next")
    replies = [site.get(f"b.m3u8?token={token}") for token in ("ann", "ann", "bob")]
    assert [(cache(each), "Link" in each.headers) for each in replies] == [
        ("MISS", True),
        ("HIT", True),
        ("MISS", True),
    ]
    assert cache(site.get("b.m3u8?token=ann", Authorization="Bearer 1")) == "MISS"
    site.serve("list", b"#EXTM3U", Cache_Control="max-age=60", Content_Type="audio/mpegurl")
    assert site.get("list?_HLS_msn=1").headers["Cache-Status"].endswith("detail=kind")


def test_what_was_meant_for_one_viewer_reaches_no_other(site):
    site.serve("mine", lambda call: OriginResponse(200, str(call.headers).encode(), (("Vary", "Cookie"),)))
    site.get("mine.m4s", Cookie="id=ann")
    site.get("mine.m4s", Authorization="Bearer ann")
    assert b"ann" not in site.get("mine.m4s").content


def test_a_harmless_vary_does_not_split_the_cache(site):
    site.serve("t", b"tile", Vary="Origin, Accept-Encoding")
    site.open()
    site.watch(5, VIEW)
    site.await_prefetch("t8-q2-6.m4s")
    site.settle()
    assert cache(site.get("t8-q2-6.m4s", Origin="https://page.invalid", Accept_Encoding="br")) == "HIT"


def test_one_set_of_cors_headers_on_miss_hit_error_and_preflight(site):
    site.serve("gone", OriginResponse(404))
    replies = [site.open(), site.get("a.m4s"), site.get("a.m4s"), site.get("gone.m4s"), site.get("gone.mpd")]
    for name in ("a.m4s", "manifest.mpd"):
        asking = {"Access-Control-Request-Headers": "cmcd-session"}
        replies.append(requests.options(site.edge.url + site.folder + name, headers=asking))
        assert (replies[-1].status_code, replies[-1].headers["Access-Control-Allow-Headers"]) == (204, "cmcd-session")
    assert [reply.headers[CORS] for reply in replies] == ["*"] * 7
    assert "OPTIONS" not in {call.method for call in site.origin.calls}


def test_cmcd_never_splits_the_cache_and_a_token_does_unless_configured(site, nginx_site):
    queries = ["?CMCD=bl%3D1", "?CMCD=bl%3D2", "?token=a&CMCD=bl%3D3", "?CMCD=bl%3D4&token=a", "?token=b"]
    assert [cache(site.get(f"a.m4s{query}")) for query in queries] == ["MISS", "HIT", "MISS", "HIT", "MISS"]
    site = nginx_site("--ignore-query=token,expires")
    queries = ["?token=a&v=1&expires=5", "?v=1&token=b", "?expires=6&v=2"]
    assert [cache(site.get(f"a.m4s{query}")) for query in queries] == ["MISS", "HIT", "MISS"]
    assert site.asked() == ["a.m4s?token=a&v=1&expires=5", "a.m4s?expires=6&v=2"]


@pytest.mark.parametrize("programs", ["auto", "bundled"])
def test_a_small_range_does_not_pull_a_large_file(nginx_site, tmp_path, programs):
    site, whole = nginx_site(f"--programs={programs}"), body_of("large", 8 * 2**20)
    (tmp_path / "large.mp4").write_bytes(whole)
    site.serve("large", lambda call: folder_handler(tmp_path)(call._replace(target="/large.mp4")))
    before = site.origin.media_bytes
    for span, part in (
        ("100-199", whole[100:200]),
        ("150-249", whole[150:250]),
        ("8388000-", whole[8388000:]),
        ("-10", whole[-10:]),
    ):
        reply = site.get("large.mp4", Range=f"bytes={span}")
        assert (reply.status_code, reply.content) == (206, part)
    assert reply.headers["Content-Range"] == "bytes 8388598-8388607/8388608"
    assert cache(site.get("large.mp4", Range="bytes=100-199")) == "HIT"
    assert site.origin.media_bytes - before < 3 * 2**20
    assert site.get("large.mp4").content == whole


def test_a_tls_origin_is_named_and_checked(certificate, start_edge):
    names = []
    context = certificate.server_context()
    context.sni_callback = lambda _, name, __: names.append(name)
    with ScriptedOrigin(ssl=context) as origin:
        flag = f"--origin=https://localhost:{origin.port}"
        trusting = start_edge(*only_nginx(origin), flag, f"--origin-ca={certificate.cert}")
        distrustful = start_edge(*only_nginx(origin), flag, state="distrustful")
        assert Site(origin, trusting).get("a.m4s").status_code == 200
        assert Site(origin, distrustful).get("a.m4s").status_code == 502
    assert set(names) == {"localhost"}


def test_a_connection_outlasts_a_thousand_requests(site):
    site.serve("a", b"x")
    with socket.create_connection(("127.0.0.1", int(site.edge.url.rpartition(":")[2]))) as connection:
        for _ in range(1100):
            connection.sendall(f"HEAD {site.folder}a.m4s HTTP/1.1\r\nHost: edge\r\n\r\n".encode())
            assert b"Connection: keep-alive" in connection.recv(4096)
