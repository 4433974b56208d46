import re
import socket

import pytest
import requests

from media_prep.annotation.side_files import with_side_files
from tests.support.bench import Bench
from tests.support.manifests import grid_mpd
from tests.support.stack import ScriptedOrigin, eventually
from tile_player.origin.delayed_origin import OriginResponse


@pytest.mark.parametrize(
    ("manifest", "cause"),
    [
        (grid_mpd() + " " * 2**25, "32 MiB"),
        (grid_mpd(extra="<a>" * 300 + "</a>" * 300), "depth"),
        ('<!DOCTYPE MPD [<!ENTITY a "aaaa">]>' + grid_mpd(extra="&a;"), "entities"),
        (grid_mpd(columns=33, rows=32), "too many tiles"),
    ],
    ids=["size", "depth", "entities", "tiles"],
)
def test_past_a_limit_the_stream_is_still_proxied(site, manifest, cause):
    assert site.open(manifest).text == manifest
    assert cause in site.row()["viewport_obstacle"]
    assert bool(site.row()["not_prefetched"]) == ("too many tiles" not in site.row()["viewport_obstacle"])
    assert site.get("t0-q0-1.m4s").ok


def test_nothing_makes_the_edge_fetch_from_elsewhere(site):
    with ScriptedOrigin() as elsewhere:
        site.serve("t3", OriginResponse(302, b"", (("Location", f"{elsewhere.url}/redirected"),)))
        site.serve("t4", OriginResponse(200, b"tile", (("X-Accel-Redirect", "/_viewahead/part/?/other"),)))
        manifest = grid_mpd(30).replace('media="t5-', f'media="{elsewhere.url}/t5-')
        site.open(with_side_files(manifest.encode(), {"SFD": "x"}).replace(b'"x"', f'"{elsewhere.url}/sfd"'.encode()))
        replies = site.watch(5, {8}, CMCD_Request=f'nor="{elsewhere.url}/next"', Host=elsewhere.url[7:])
        site.watch(6, {8})
        site.await_prefetch("t3-q0-1.m4s", "t8-q2-7.m4s")
        site.await_later_viewer()
        assert (replies[4].content, elsewhere.calls) == (b"tile", [])
        assert "not on the origin" in site.row()["side_files"]


def test_the_private_listeners_and_redis_are_closed_to_outsiders(shared_edge):
    config = (shared_edge.state_dir / "nginx.conf").read_text()
    warm, app = (
        re.search(pattern, config)[1] for pattern in (r"listen (\S+) default_server", r"upstream app {\s+server (\S+);")
    )
    assert requests.head(f"http://{warm}/a.m4s").status_code == requests.get(f"http://{app}/awake").status_code == 403
    port = int(re.search(r"port (\d+)", (shared_edge.state_dir / "run/redis.conf").read_text())[1])
    with socket.create_connection(("127.0.0.1", port)) as redis:
        redis.sendall(b"PING\r\n")
        assert redis.recv(100).startswith(b"-NOAUTH")
    assert [(shared_edge.state_dir / name).stat().st_mode & 0o77 for name in ("nginx.conf", "run", "videos")] == [
        0,
        0,
        0,
    ]


def test_the_video_unwatched_for_longest_makes_room(own_site):
    site = own_site("--max-videos=2")
    site.open(name="a.mpd")
    site.watch(5, {8})
    for name in ("b.mpd", "c.mpd"):
        site.open(grid_mpd(media=name + "{tile}-{quality}-$Number$"), name)
    eventually(lambda: sorted(row["path"][-5:] for row in site.edge.stats()["videos"]) == ["a.mpd", "c.mpd"])
    assert site.edge.stats()["counts"]["videos_dropped"] == 1


def test_a_client_who_uses_no_prefetch_causes_them_only_in_step_with_its_requests():
    bench = Bench(predictor="everything", horizon=2, overfetch=1)
    bench.engine.gate.budget.earn(10**9)  # what other viewers have left unspent
    issued = []
    for segment_index in range(0, 50, 5):
        bench.ask(segment_index, {8: 0})
        bench.orders(1)
        issued.append(bench.video.counters.prefetches_issued)
    assert issued[0] > 24
    assert issued[-1] - issued[-4] <= 3 * 3  # thrice --overfetch for each of three requests
