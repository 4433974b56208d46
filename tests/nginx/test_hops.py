"""Which requests go straight to the origin, and which take the gateway."""

import os
from email.utils import formatdate

import psutil
import pytest

from edge_app.node import PRIVATE_SOCKET
from tests.support.manifests import body_of
from tests.support.stack import alive, eventually
from tile_player.origin.delayed_origin import OriginResponse


def took_gateway(site, name):
    """The gateway notes in each reply when it was made."""

    def stored_head():
        for file in (site.edge.state_dir / "cache").glob("*/" + "?" * 32):
            with file.open("rb") as content:
                if f"{site.folder}{name} ".encode() in (head := content.read(2000)):
                    return head
        return None

    return b"\r\nX-Made: " in eventually(stored_head)


@pytest.mark.parametrize("programs", ["auto", "bundled"])
def test_ordinary_misses_prefetches_ranges_and_manifests_go_straight_to_the_origin(own_site, programs):
    site = own_site(f"--programs={programs}")
    usual = {"Cache_Control": "public, max-age=600", "Age": "17", "Vary": "Origin", "Date": formatdate(usegmt=True)}
    site.serve("t", b"tile", **usual)
    site.serve("b", OriginResponse(206, b"ti", (("Content-Range", "bytes 5000-5001/9000"),)))
    site.serve("a", b"<MPD/>", Cache_Control="max-age=60")
    site.open()
    site.get("t0-q0-5.m4s")
    site.get("b.mp4", Range="bytes=5000-5001")
    site.get("a.mpd")
    assert not any(took_gateway(site, name) for name in ("t0-q0-5.m4s", "t0-q0-6.m4s", "b.mp4", "a.mpd"))


@pytest.mark.parametrize("programs", ["auto", "bundled"])
def test_a_reply_that_nginx_would_misread_has_its_kind_take_the_gateway_for_a_while(nginx_site, programs):
    site = nginx_site(f"--programs={programs}")
    site.serve("aged", b"tile", Cache_Control="max-age=100", Age="50")
    site.serve("list", b"#EXTM3U", Cache_Control="max-age=60")
    outcomes = [site.get("aged.m4s").headers["Cache-Status"].partition("; ")[2] for _ in range(3)]
    assert outcomes == ["fwd=miss; detail=gateway", "fwd=miss", "hit"]
    for name in ("plain.m4s", "list.m3u8"):
        site.get(name)
    assert [took_gateway(site, name) for name in ("aged.m4s", "plain.m4s", "list.m3u8")] == [True, True, False]
    (detour,) = site.edge.state_dir.glob("temp/detour*")
    os.utime(detour, (0, 0))
    names = (f"{number}.m4s" for number in range(10**6))
    eventually(lambda: site.get(name := next(names)).ok and not took_gateway(site, name))


def test_a_prefetch_that_needed_the_gateway_is_made_again(own_site):
    site = own_site()
    site.serve("t", b"tile", Vary="Cookie")
    site.open()
    site.get("t0-q0-5.m4s")
    assert took_gateway(site, "t0-q0-6.m4s")
    assert site.row()["not_prefetched"] is None


def test_an_origin_cannot_steer_nginx_through_a_stored_entry(nginx_site):
    site = nginx_site()
    site.serve("a", b"tile", Cache_Control="max-age=1", X_Accel_Redirect="/_viewahead/looped")
    replies = []
    eventually(lambda: replies.append(site.get("a.m4s")) or replies[-1].headers["X-Cache"] == "EXPIRED")
    assert {each.content for each in replies} == {b"tile"}


def test_a_prefetch_tells_the_origin_of_no_viewer(site):
    site.open()
    site.get("t0-q0-5.m4s", Cookie="id=ann", Referer="https://page.invalid/")
    site.await_prefetch("t0-q0-6.m4s")
    (call,) = (call for call in list(site.origin.calls) if call.path == f"{site.folder}t0-q0-6.m4s")
    assert (call.headers["user-agent"], call.headers["x-forwarded-for"]) == ("Viewahead", "192.0.0.8")
    assert not {"cookie", "referer", "authorization"} & call.headers.keys()


def test_a_second_hop_takes_the_socket_and_goes_on_without_it(own_site):
    site = own_site(quiet=False)
    site.get("unnamed").raise_for_status()
    (nginx,) = (psutil.Process(each["pid"]) for each in site.edge.stats()["processes"] if each["name"] == "nginx")
    # One end of the hop, beside the listening socket that each worker has.
    assert any(
        [each.laddr for each in worker.net_connections("unix")].count(PRIVATE_SOCKET) > 1 for worker in nginx.children()
    )
    (site.edge.state_dir / PRIVATE_SOCKET).unlink()
    for worker in (workers := nginx.children()):
        worker.terminate()  # their connections would still do
    eventually(lambda: not alive(workers))
    site.open()
    assert site.get("t0-q0-5.m4s").content == body_of(f"{site.folder}t0-q0-5.m4s")
    site.await_prefetch("t0-q0-6.m4s")
    eventually(lambda: site.get("t0-q0-5.m4s").headers["X-Cache"] == "HIT")
