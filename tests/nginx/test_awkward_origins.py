import gzip
import shutil
import subprocess
import time
from datetime import UTC, datetime

import pytest
import requests

from edge_app.nginx.private_listener import ask
from edge_app.settings.values import origin as origin_at
from tests.support.manifests import BANDWIDTHS, body_of, grid, grid_mpd, indexed_file, mpd, tile_set
from tests.support.skips import needed
from tests.support.stack import Site, eventually
from tile_player.origin.delayed_origin import OriginResponse, folder_handler

VIEW = {8, 9}


def test_an_origin_under_a_path_prefix(origin, start_edge):
    site = Site(origin, start_edge(f"--origin={origin.url}/media/", "--predictor=same"), "/media")
    site.serve("old", OriginResponse(302, b"", (("Location", f"{origin.url}{site.at_origin}manifest.mpd"),)))
    site.serve("older", OriginResponse(301, b"", (("Location", f"{site.at_origin}old.mpd"),)))
    assert site.get("old.mpd").headers["Location"] == f"{site.folder}manifest.mpd"
    assert site.get("older.m4s").headers["Location"] == f"{site.folder}old.mpd"
    served = site.open(grid_mpd(30).replace("<Period>", f"<Period><BaseURL>{site.at_origin}</BaseURL>"))
    assert f"<BaseURL>{site.folder}</BaseURL>" in served.text
    site.watch(5, VIEW)
    site.await_prefetch("t8-q2-6.m4s")
    for climb in (
        "%2e%2e/%2e%2e/outside-the-prefix",
        "a%2f..%2f..%2foutside-the-prefix",
        "..;/..;/outside-the-prefix",
        "..%5c..%5coutside-the-prefix.mpd",
    ):
        request = requests.Request("GET", site.edge.url).prepare()
        request.url += site.folder[1:] + climb
        assert site.http.send(request).status_code == 400
    assert not [call for call in origin.calls if "outside-the-prefix" in call.target]


def test_a_gzipped_manifest_that_names_the_origin_keeps_the_player_on_the_edge(site):
    manifest = grid_mpd(30).replace("<Period>", f"<Period><BaseURL>{site.origin.url}{site.folder}</BaseURL>")
    served = site.open(OriginResponse(200, gzip.compress(manifest.encode()), (("Content-Encoding", "gzip"),)))
    assert served.text == manifest.replace(site.origin.url, "")
    site.watch(5, VIEW)
    site.await_prefetch("t8-q2-6.m4s")


def test_a_manifest_is_known_by_its_type_too(site):
    site.open(
        OriginResponse(200, grid_mpd(30).encode(), (("Content-Type", "application/dash+xml"),)), "Manifest(format=dash)"
    )
    site.watch(5, VIEW)
    site.await_prefetch("t8-q2-6.m4s")


def test_prefetches_carry_the_viewers_signature(site):
    site.serve(
        "t", lambda call: OriginResponse(200, b"tile") if call.target.endswith("?sig=a%2Fb") else OriginResponse(403)
    )
    site.open()
    site.watch(5, VIEW, "?sig=a%2Fb")
    eventually(lambda: "t8-q2-6.m4s?sig=a%2Fb" in site.asked())


def test_an_expired_tile_is_revalidated_and_is_served_while_the_origin_fails(site):
    def tile(call):
        unchanged = call.headers.get("if-none-match") == '"1"'
        return OriginResponse(
            304 if unchanged else 200, b"" if unchanged else b"tile", (("ETag", '"1"'), ("Cache-Control", "max-age=1"))
        )

    site.serve("a", tile)
    eventually(lambda: site.get("a.m4s").headers["X-Cache"] == "REVALIDATED")
    site.serve("a", OriginResponse(503))
    assert eventually(lambda: (reply := site.get("a.m4s")).headers["X-Cache"] == "STALE" and reply).content == b"tile"


def test_a_truncated_reply_is_never_cached(site):
    site.serve("t8-q2-6", OriginResponse(200, b"half", (("Content-Length", "8"),)))
    site.open()
    site.watch(5, VIEW)
    eventually(lambda: site.row()["counts"]["prefetches_failed"])
    with pytest.raises(requests.RequestException):
        site.get("t8-q2-6.m4s")
    site.serve("t8-q2-6", b"complete")
    assert site.get("t8-q2-6.m4s").content == b"complete"


def test_a_failing_origin_makes_prefetching_back_off_until_it_recovers(site):
    site.open()
    site.serve(
        "t",
        lambda call: OriginResponse(503) if call.headers["user-agent"] == "Viewahead" else OriginResponse(200, b"tile"),
    )
    site.watch(5, VIEW)
    eventually(lambda: "backing off: the origin answers prefetches with 503" in (site.row()["not_prefetched"] or ""))
    site.serve("t", b"tile")
    numbers = iter(range(8, 30))
    eventually(lambda: time.sleep(0.5) or site.watch(next(numbers), VIEW)[8].headers["X-Cache"] == "HIT")


def test_tiles_in_one_file_are_prefetched_from_its_index(site, tmp_path):
    def ladder(tile):
        base = '<SegmentBase indexRange="100-251"><Initialization range="0-99"/></SegmentBase>'
        for quality in (0, 2):
            (tmp_path / f"t{tile}-q{quality}.mp4").write_bytes(indexed_file(tile, quality))
            yield f'<Representation id="{tile}-{quality}" bandwidth="{BANDWIDTHS[quality]}">'
            yield f"<BaseURL>t{tile}-q{quality}.mp4</BaseURL>{base}</Representation>"

    site.serve("t", lambda call: folder_handler(tmp_path)(call._replace(target=call.target.rpartition("/")[2])))
    site.open(
        mpd(
            "<Period>{}</Period>".format(
                "".join(tile_set(f"0,{tile},0,1,1,2,1", "".join(ladder(tile))) for tile in range(2))
            )
        )
    )
    eventually(lambda: site.row()["not_prefetched"] is None)

    def span(number):
        start = 252 + sum(500 + each for each in range(number))
        return f"bytes={start}-{start + 499 + number}"

    site.get("t0-q0.mp4", Range=span(5))
    site.get("t1-q2.mp4", Range=span(5))
    eventually(
        lambda: (
            (site.folder + "t1-q2.mp4", span(6))
            in [(call.path, call.headers.get("range")) for call in site.origin.calls]
        )
    )
    site.settle()
    reply = site.get("t1-q2.mp4", Range=span(6))
    assert (reply.status_code, reply.headers["X-Cache"], reply.content) == (206, "HIT", body_of("1 2 6", 506))


def test_a_live_manifest_is_followed_as_it_refreshes(site):
    began = datetime.fromtimestamp(time.time() - 100, UTC).isoformat()

    def listing(first):
        tiles = grid(
            media="t{tile}-q{quality}-$Time$.m4s",
            template="",
            inner=f'<SegmentTimeline><S t="{first}" d="1" r="4"/></SegmentTimeline>',
        )
        return mpd(f'<Period id="0" start="PT0S">{tiles}</Period>', f'type="dynamic" availabilityStartTime="{began}"')

    site.open(listing(90))
    site.watch(94, VIEW)
    site.await_later_viewer()
    assert "t8-q2-95.m4s" not in site.asked()
    site.open(listing(91))
    site.await_prefetch("t8-q2-95.m4s")
    assert site.row()["counts"]["segments"] == 1


def test_the_purge_command(site, command):
    site.get("keep/a.m4s")
    site.get("drop it/a.m4s")
    assert command("purge", f"{site.folder}drop it/", "--admin", site.edge.admin_url, "--json").json()["files"] == 1
    assert [site.get(name).headers["X-Cache"] for name in ("keep/a.m4s", "drop it/a.m4s")] == ["HIT", "MISS"]
    assert command("purge", "/", "--admin", site.edge.url).refused("not an edge's admin listener")


def test_many_viewers_behind_one_address(site):
    site.open()
    for number in (0, 1):
        for first, tile in ((5, 0), (12, 7), (20, 14)):
            site.watch(first + number, {tile})
    site.await_prefetch("t0-q2-8.m4s", "t7-q2-15.m4s", "t14-q2-23.m4s")
    assert site.row()["viewers"] == 3


def test_only_a_trusted_proxy_may_name_the_viewer(site, nginx_site):
    for each, named in ((site, "127.0.0.1"), (nginx_site("--trusted-proxy=127.0.0.0/8"), "192.0.2.7")):
        each.get(
            "a.m4s",
            X_Forwarded_For="198.51.100.1, 192.0.2.7",
            X_Original_URL="/other",
            X_Forwarded_Host="other.invalid",
        )
        (call,) = (call for call in each.origin.calls if call.path.startswith(each.folder))
        assert {name: value for name, value in call.headers.items() if name.startswith("x-")} == {
            "x-forwarded-for": named
        }


@pytest.mark.parametrize("programs", ["auto", "bundled"])
def test_tls_and_http2_for_players(nginx_site, certificate, programs):
    site = nginx_site(f"--programs={programs}", f"--tls-cert={certificate.cert}", f"--tls-key={certificate.key}")
    said = subprocess.run(
        [needed(shutil.which("nghttp"), "nghttp"), f"{site.edge.url}{site.folder}a.m4s"], capture_output=True
    )
    assert said.stdout == body_of(f"{site.folder}a.m4s")


def test_the_cache_keeps_to_its_size_and_its_idle_time(nginx_site):
    sized, idle = nginx_site("--cache-size=1m"), nginx_site("--cache-idle=1s", state="idle")
    sized.serve("big", bytes(200_000))
    for site in (sized, idle):
        for number in range(20):
            site.get(f"big{number}.m4s")
    eventually(lambda: len(list(sized.edge.state_dir.glob("cache/*/*"))) in range(1, 6), 90)
    eventually(lambda: not list(idle.edge.state_dir.glob("cache/*/*")), 30)


@pytest.mark.parametrize("name", ["a.m4s", "a.mpd"])
def test_a_signed_url_is_passed_on_as_it_was_spelt_and_so_is_a_redirect_to_one(site, name):
    signed = f"{site.folder}%7e|/{name}?acl=%2fv%2f*&ids[]=7&sig=a|b%3d"
    site.serve("", OriginResponse(302, headers=(("Location", site.origin.url + signed),)))
    reply = ask(origin_at(site.edge.url).endpoint, signed, {}, 1000, 20)
    assert (site.origin.asked(site.folder), reply.header("Location")) == ([signed], signed)
