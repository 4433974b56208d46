"""One request for a whole segment."""

import email
import re
import shutil
import subprocess

import pytest
import requests

from tests.support.manifests import body_of, grid_mpd, indexed_file, mpd, tile_set
from tests.support.skips import needed
from tests.support.stack import eventually
from tile_player.origin.delayed_origin import OriginResponse, _Connection, folder_handler

QUALITIES = ",".join("2" if tile in (8, 9) else "0" for tile in range(24))


def url_of(site, query):
    return f"{site.edge.url}/_viewahead/segment{site.folder}manifest.mpd?{query}"


def parts_of(reply):
    message = email.message_from_bytes(
        f"Content-Type: {reply.headers['Content-Type']}\r\n\r\n".encode() + reply.content
    )
    return [(part["Content-Location"], part.get_payload(decode=True)) for part in message.get_payload()]


def test_the_tiles_come_from_the_usual_entries_and_the_view_is_read(site):
    site.serve("t", lambda call: OriginResponse(200, call.path.encode() * 900))
    site.open(grid_mpd(30, media="t{tile}-q{quality}$$-$Number$.m4s"))
    site.get("t0-q0$-5.m4s")
    parts = parts_of(site.http.get(url_of(site, f"time=4.5&qualities={QUALITIES}&CMCD=sid%3D%22ann%22")))
    names = [f"{site.folder}t{tile}-q{quality}$-5.m4s" for tile, quality in enumerate(QUALITIES.split(","))]
    assert parts == [(name, name.encode() * 900) for name in names]
    assert site.asked().count("t0-q0$-5.m4s") == 1
    assert site.get("t8-q2$-5.m4s").headers["X-Cache"] == "HIT"
    site.await_prefetch("t8-q2$-6.m4s", "t9-q2$-6.m4s", "t10-q0$-6.m4s")
    eventually(
        lambda: site.row()["counts"]["asked_bytes"] == sum(len(body) for _, body in [*parts, parts[0], parts[8]])
    )


def test_a_missing_tile_fails_alone_and_one_can_be_left_out(site):
    site.serve("t", b"tile")
    site.serve("t3-", OriginResponse(404, b"<html>not found</html>"))
    site.open()
    parts = parts_of(site.http.get(url_of(site, f"time=4&qualities=-{QUALITIES[1:]}")))
    assert [body for _, body in parts] == [b"tile"] * 2 + [b""] + [b"tile"] * 20


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        (f"qualities={QUALITIES}", "time must be"),
        (f"time=31&qualities={QUALITIES}", "no segment at 31 s"),
        ("time=1&qualities=0,x", "a number for each tile"),
        ("time=1&qualities=0,1", "lists 2 tiles, and the segment has 24"),
        (f"time=1&qualities=7{QUALITIES[1:]}", "qualities 0 to 2, not 7"),
        ("time=1&qualities=" + "0," * 300, "the limit is 256"),
        (f"time=1&qualities={QUALITIES}&query=%22--%3E", "query must be"),
    ],
)
def test_a_bad_list_is_refused_with_its_cause(site, query, cause):
    site.open()
    reply = site.http.get(url_of(site, query))
    assert (reply.status_code, cause in reply.text) == (400, True)


def test_a_segment_that_only_some_tiles_list_is_refused_and_shifts_no_part(site):
    site.open(grid_mpd(30).replace('t3-q0-$Number$.m4s"', 't3-q0-$Number$.m4s" endNumber="29"'))
    reply = site.http.get(url_of(site, f"time=29.5&qualities={QUALITIES}"))
    assert (reply.status_code, "tile 3 has no segment at 29.5 s" in reply.text) == (400, True)
    assert len(parts_of(site.http.get(url_of(site, f"time=29.5&qualities=0,0,0,-{QUALITIES[7:]}")))) == 23


@pytest.mark.parametrize("programs", ["auto", "bundled"])
def test_the_push_directive_pushes_where_nginx_still_can(own_site, certificate, programs):
    site = own_site(
        f"--programs={programs}",
        f"--tls-cert={certificate.cert}",
        f"--tls-key={certificate.key}",
        "--ignore-query=token",
    )
    site.http.verify = str(certificate.cert)
    site.open()
    directive = f'accept-push-policy: "urn:mpeg:dash:fdh:2016:push-next"; qualities={QUALITIES}'
    words = [needed(shutil.which("nghttp"), "nghttp"), "-v", "-H", directive, url_of(site, "time=4&query=token%3Da")]
    said = subprocess.run(words, capture_output=True).stdout
    can_push = "http2_push_preload" in (site.edge.state_dir / "nginx.conf").read_text()
    assert len(re.findall(rb"recv PUSH_PROMISE", said)) == 24 * can_push
    assert (b"push-none" in said) != can_push
    assert body_of(f"{site.folder}t8-q2-5.m4s") in said
    eventually(lambda: "t8-q2-6.m4s?token=a" in site.asked())
    # Only now, since this second viewer's prefetch of the same tile could otherwise come first.
    assert site.get("t8-q2-5.m4s?token=b").headers["X-Cache"] == "HIT"


@pytest.mark.parametrize("credential", ["Authorization", "Cookie"])
@pytest.mark.parametrize("media", ["t{tile}-q{quality}-$Number$.m4s?token=WHO", "t/WHO/{tile}-{quality}-$Number$.m4s"])
def test_each_requester_gets_the_tiles_of_their_own_manifest(site, credential, media):
    def manifest(call):
        who = call.headers.get(credential.lower())
        return (
            OriginResponse(200, grid_mpd(30, media=media.replace("WHO", who[2:])).encode())
            if who
            else OriginResponse(401)
        )

    site.serve("manifest.mpd", manifest)
    site.serve("t", lambda call: OriginResponse(200, call.target.encode(), (("Cache-Control", "private"),)))
    assert site.get("manifest.mpd", **{credential: "u=ann-secret"}).ok
    url = url_of(site, f"time=19&qualities={QUALITIES}")
    for who in ("ann-secret", "bob-secret"):
        parts = parts_of(site.http.get(url, headers={credential: f"u={who}"}))
        assert [who in name and body == name.encode() for name, body in parts] == [True] * 24
    assert site.asked().count("manifest.mpd") == 2
    stranger = site.http.get(url)
    assert (stranger.status_code, "secret" in stranger.text) == (403, False)


@pytest.mark.parametrize("given", ["query", "manifest_query"])
def test_a_signed_manifest_is_fetched_with_the_requesters_query(site, given):
    site.serve(
        "manifest.mpd",
        lambda call: OriginResponse(200, grid_mpd().encode()) if "sig=a" in call.target else OriginResponse(403),
    )
    assert len(parts_of(site.http.get(url_of(site, f"time=4&qualities={QUALITIES}&{given}=sig%3Da")))) == 24
    assert site.http.get(url_of(site, f"time=4&qualities={QUALITIES}&{given}=sig%3Db")).status_code == 403


def test_tiles_that_are_ranges_of_one_file_each(site, tmp_path):
    inner = '<Representation id="r" bandwidth="9"><BaseURL>t{}.mp4</BaseURL><SegmentBase indexRange="100-251"/>'
    sets = [tile_set(f"0,{tile},0,1,1,2,1", inner.format(tile) + "</Representation>") for tile in range(2)]
    (folder := tmp_path / site.folder[1:]).mkdir()
    for tile in range(2):
        (folder / f"t{tile}.mp4").write_bytes(indexed_file(tile, 0))
    site.serve("t", folder_handler(tmp_path))
    site.serve("manifest.mpd", mpd(f"<Period>{''.join(sets)}</Period>"))
    parts = parts_of(site.http.get(url_of(site, "time=4.5&qualities=0,0")))
    assert [body for _, body in parts] == [body_of(f"{tile} 0 4", 504) for tile in range(2)]


def test_an_error_of_any_status_is_an_empty_part(site):
    statuses = [300, 302, 402, 409, 418, 423, 507, 511]
    for tile, status in enumerate(statuses):
        site.serve(f"t{tile}-", OriginResponse(status, b"<html>no</html>"))
    site.open()
    parts = parts_of(site.http.get(url_of(site, f"time=9&qualities={QUALITIES}")))
    assert [len(body) for _, body in parts] == [0] * 8 + [2000] * 16


@pytest.fixture
def raw_tile(site, monkeypatch):
    """Has the origin write these bytes for one tile, and close the connection."""

    def serve(name, raw):
        site.serve(name, b"to be replaced")
        send = _Connection._send

        def replace(connection, *exchange):
            if connection._replies[0][0].endswith(b"to be replaced"):
                connection._replies[0] = raw, True
            send(connection, *exchange)

        monkeypatch.setattr(_Connection, "_send", replace)

    return serve


@pytest.mark.parametrize("tile", [0, 23])
@pytest.mark.parametrize(
    "rest", [b"Content-Length: 9000\r\n\r\nhalf", b"Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n"]
)
def test_a_tile_that_is_cut_short_breaks_the_reply_off(site, raw_tile, tile, rest):
    raw_tile(f"t{tile}-q0-10.m4s", b"HTTP/1.1 200 OK\r\n" + rest)
    site.serve("t7-", OriginResponse(200, b"late", delay=0.05))
    site.open()
    with pytest.raises(requests.RequestException):
        site.http.get(url_of(site, f"time=9&qualities={QUALITIES}"))


def test_a_whole_tile_needs_no_length(site, raw_tile):
    raw_tile("t3-q0-10.m4s", b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nwhole\r\n0\r\n\r\n")
    site.open()
    reply = site.http.get(url_of(site, f"time=9&qualities={QUALITIES}"))
    assert [len(body) for _, body in parts_of(reply)] == [2000] * 3 + [5] + [2000] * 20
    assert reply.content.endswith(b"--\r\n")


def test_cached_tiles_are_hits_behind_one_that_is_slow(site):
    site.serve("t0-", OriginResponse(200, b"slow", delay=0.1))
    site.open()
    for tile in range(1, 24):
        site.get(f"t{tile}-q2-30.m4s")
    eventually(lambda: site.row()["counts"]["quality_requests"] == 23)
    before = site.row()["counts"]["quality_hits"]
    site.http.get(url_of(site, f"time=29&qualities={'2,' * 23}2&CMCD=sid%3D%22ann%22"))
    eventually(lambda: site.row()["counts"]["quality_requests"] == 47)
    assert site.row()["counts"]["quality_hits"] - before == 23
