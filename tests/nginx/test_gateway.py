"""The short ways through the gateway: its socket, and the one pattern that stands for its rules."""

import re
from email.utils import formatdate

import psutil
import pytest

from edge_app.node import PRIVATE_SOCKET
from tests.support.manifests import body_of
from tests.support.stack import alive, eventually
from tile_player.origin.delayed_origin import OriginResponse

CONTROL, PAST = "Cache-Control", formatdate(0, usegmt=True)


def stored_instructions(site, name):
    """The line by which the gateway told the cache how long to keep the reply."""
    site.get(name)

    def read():
        for file in (site.edge.state_dir / "cache").glob("*/" + "?" * 32):
            with file.open("rb") as content:
                if f"{site.folder}{name} ".encode() in (head := content.read(2000)):
                    return re.search(rb"Cache-Control: (.*stale-if-error.*)\r", head)[1].decode()
        return None

    return eventually(read)


@pytest.mark.parametrize(
    ("headers", "lifetime"),
    [
        ([], ""),
        ([("Age", "17")], ""),
        ([(CONTROL, "public, max-age=600, no-transform"), ("Age", "0")], "max-age=600, "),
        ([(CONTROL, "max-age=600"), ("Expires", PAST), ("Content-Type", "video/mp4")], "max-age=600, "),
        ([(CONTROL, "max-age=600"), ("Age", "17"), ("Expires", PAST)], "max-age=583, "),
    ],
)
def test_a_plain_segment_is_kept_as_long_as_by_the_rules(site, headers, lifetime):
    site.serve("a", OriginResponse(200, b"tile", tuple(headers)))
    by_pattern, by_rules = (stored_instructions(site, name) for name in ("a.m4s", "a.mov"))
    assert by_pattern == by_rules == f"{lifetime}stale-if-error=999999999"
    assert site.get("a.m4s").headers.get("Expires") == dict(headers).get("Expires")


@pytest.mark.parametrize(
    "ending", ["%0A%0Amax-age=600%0A", "%0A%0Amax-age=600%0A.m4s", "%0A%0A%0A", "%0A1%0Amax-age=9"]
)
def test_a_path_with_line_ends_does_not_pass_for_the_headers_of_a_plain_segment(site, ending):
    site.serve("a", b"for one viewer", Cache_Control="private")
    assert [site.get(f"a.m4s{ending}").headers["X-Cache"] for _ in range(2)] == ["MISS", "MISS"]


def test_a_prefetch_tells_the_origin_of_no_viewer(site):
    site.open()
    site.get("t0-q0-5.m4s", Cookie="id=ann", Referer="https://page.invalid/")
    site.await_prefetch("t0-q0-6.m4s")
    (call,) = (call for call in list(site.origin.calls) if call.path == f"{site.folder}t0-q0-6.m4s")
    assert (call.headers["user-agent"], call.headers["x-forwarded-for"]) == ("Viewahead", "127.0.0.1")
    assert not {"cookie", "referer", "authorization"} & call.headers.keys()


def test_fetches_take_the_socket_and_go_on_without_it(own_site):
    site = own_site(quiet=False)
    site.get("a.m4s").raise_for_status()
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
