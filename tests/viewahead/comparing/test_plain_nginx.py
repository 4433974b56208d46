from concurrent.futures import ThreadPoolExecutor

import pytest

from edge_app.settings.sources import read_settings
from host_system.downloads import request_without_proxy
from tests.support.stack import ScriptedOrigin
from tile_player.origin.delayed_origin import OriginResponse
from viewahead.comparing.plain_nginx import plain_nginx


def outcome(cache, path, **headers):
    return request_without_proxy("GET", cache.url + path, headers=headers, timeout=10).headers["X-Cache"]


@pytest.mark.parametrize(("programs", "may_be_live"), [("auto", True), ("bundled", False)])
def test_it_caches_what_the_origin_gives_no_lifetime_but_for_live_manifests(programs, may_be_live):
    settings = {"programs": programs, "nginx_workers": 1}
    with ScriptedOrigin() as origin:
        origin.script = {
            "/": OriginResponse(200, b"body"),
            "/Manifest": OriginResponse(200, b"<MPD/>", (("Content-Type", "application/dash+xml"),)),
            "/large.mp4": OriginResponse(206, b"part", (("Content-Range", "bytes 4-7/999"),)),
        }
        with plain_nginx(read_settings({"origin": origin.url, **settings}, {}), may_be_live=may_be_live) as cache:
            assert [outcome(cache, "/1.m4s") for _ in range(2)] == ["MISS", "HIT"]
            assert [outcome(cache, "/large.mp4", Range="bytes=4-7") for _ in range(2)] == ["MISS", "HIT"]
            assert origin.calls[-1].headers["range"] == "bytes=4-7"
            for path in ("/a.mpd", "/a.m3u8?token=1", "/Manifest"):
                assert [outcome(cache, path) for _ in range(2)] == ["MISS", "MISS" if may_be_live else "HIT"]


def test_a_viewer_who_waits_for_anothers_fetch_has_no_hit():
    with ScriptedOrigin(delay=0.6) as origin, ThreadPoolExecutor(2) as pool:
        origin.script = {"/": OriginResponse(200, b"body")}
        with plain_nginx(read_settings({"origin": origin.url}, {})) as cache:
            assert list(pool.map(lambda _: outcome(cache, "/1.m4s"), range(2))) == ["MISS", "MISS"]
    assert len(origin.calls) == 1
