"""Files that are read by ranges which no manifest lists."""

import itertools
import random
import re

import pytest

from edge_app.nginx.build import NginxBuild
from edge_app.nginx.nginx_config import SLICE_BYTES as MIB
from host_system.programs import find_program
from tests.support.manifests import mpd
from tests.support.media import run_ffmpeg
from tests.support.stack import eventually
from tile_player.origin.delayed_origin import OriginResponse, _chosen_range

FILM = random.Random(3).randbytes(12 * MIB + 77)

pytestmark = pytest.mark.skipif(not NginxBuild.of(find_program("nginx", "auto")).can_slice, reason="no slice module")


def serve(site, name="film.mp4", content=FILM, **headers):
    def answer(call):
        status, span, own = _chosen_range(call.headers.get("range", ""), len(content))
        more = [(header.replace("_", "-"), value) for header, value in headers.items()]
        return OriginResponse(status, content[span.start : span.stop], (*own, *more, ("ETag", f'"{len(content)}"')))

    site.serve(name, answer)


def read(site, first, size, name="film.mp4", content=FILM, **headers):
    """Gives whether it was a hit."""
    reply = site.get(name, Range=f"bytes={first}-{first + size - 1}", User_Agent=site.folder, **headers)
    assert (reply.status_code, reply.content == content[first : first + size]) == (206, True)
    return reply.headers["X-Cache"] == "HIT"


def stored(site, name="film.mp4"):
    """The ranges in the file's cache keys, in order: a slice by its number, and the whole file as ""."""
    found = []
    for file in site.edge.state_dir.glob("cache/*/" + "?" * 32):
        try:
            with file.open("rb") as entry:
                key = re.search(rf"\nKEY: \S*{site.folder}{name}\S* (\S*) ", entry.read(2000).decode("latin-1"))
        except FileNotFoundError:
            continue
        if key:
            number = int(key[1][6:].partition("-")[0] or 0) // MIB
            found.append(number if key[1] == f"bytes={number * MIB}-{(number + 1) * MIB - 1}" else key[1])
    return sorted(found, key=lambda each: (isinstance(each, str), each))


def await_slices(site, first, end, name="film.mp4"):
    eventually(lambda: set(stored(site, name)) >= set(range(first // MIB, (end - 1) // MIB + 1)))


def fetched(site, by=""):
    calls = [call for call in list(site.origin.calls) if call.path.startswith(site.at_origin)]
    return [call.headers.get("range") for call in calls if call.headers["user-agent"].startswith(by)]


def row_of(site, name="film.mp4"):
    return next((row for row in site.edge.stats()["videos"] if row["path"] == site.folder + name), None)


def test_ranges_of_any_sizes_are_read_ahead_and_each_byte_is_stored_once(site):
    serve(site)
    chance, position = random.Random(1), 300_000
    assert not read(site, 0, position)
    while position < len(FILM):
        end = min(len(FILM), position + chance.randint(1, min(position, 2 * MIB) // 2))
        await_slices(site, position, end)
        assert read(site, position, end - position)
        position = end
    eventually(lambda: stored(site) == list(range(13)))
    assert all(read(site, first, 3_333_333) for first in range(0, len(FILM), 3_333_333))
    assert site.get("film.mp4", Range="bytes=0-").content == FILM
    assert (fetched(site, by=site.folder), len(fetched(site))) == (["bytes=0-299999"], 14)
    assert stored(site) == list(range(13))


def test_a_seek_is_fetched_in_slices_and_read_ahead_from(site):
    serve(site)
    read(site, 0, 300_000)
    await_slices(site, 0, 1)
    assert not read(site, 6 * MIB + 5, MIB)
    await_slices(site, 6 * MIB, 9 * MIB)
    eventually(lambda: stored(site) == [0, 6, 7, 8])


def test_the_dashboard_counts_it_and_a_purge_drops_it(site, command):
    serve(site)
    for number in range(4):
        read(site, number * MIB, MIB)
        await_slices(site, 0, (number + 2) * MIB)
    row = eventually(lambda: (row := row_of(site)) and row["counts"]["asked_bytes"] == 4 * MIB and row)
    assert (row["progressive"], row["viewers"], row["not_prefetched"], row["hit_rate"]) == (True, 1, None, 0.75)
    assert (row["traffic"]["requests"], row["traffic"]["viewer_bytes"]) == (4, 4 * MIB)
    assert site.edge.admin(f"/api/videos/{row['id']}")["verdict"]["checks"][-1]["state"] == "on"
    await_slices(site, 0, 8 * MIB)
    purged = command("purge", site.folder, "--forget", "--json", "--admin", site.edge.admin_url).json()
    assert (purged["videos_forgotten"], stored(site), row_of(site)) == (1, [], None)
    read(site, 4 * MIB, MIB)
    await_slices(site, 5 * MIB, 6 * MIB)


def test_a_download_of_the_whole_file_takes_the_place_of_its_slices(site):
    serve(site)
    read(site, 0, 300_000)
    await_slices(site, 0, 1)
    assert site.get("film.mp4").content == FILM
    eventually(lambda: stored(site) == [""])


def test_what_is_not_played_or_may_not_be_shared_is_not_read_ahead(site):
    for name in ("glimpsed.mp4", "paid.mp4", "whole.mp4", "last.mp4"):
        serve(site, name)
    serve(site, "private.mp4", Cache_Control="private")
    serve(site, "manual.pdf", Content_Type="application/pdf")
    read(site, 0, 4096, "glimpsed.mp4")
    site.get("whole.mp4")
    for first in (0, MIB):
        read(site, first, MIB, "paid.mp4", Authorization="Bearer ann")
        for name in ("whole.mp4", "private.mp4", "manual.pdf"):
            read(site, first, MIB, name)
    read(site, 0, 300_000, "last.mp4")
    await_slices(site, 0, 1, "last.mp4")
    assert fetched(site, by="Viewahead") == [f"bytes=0-{MIB - 1}"]
    assert row_of(site, "private.mp4")["not_prefetched"].startswith("uncacheable: Cache-Control")
    assert row_of(site, "glimpsed.mp4") is row_of(site, "manual.pdf") is None


def test_a_file_that_grows_loses_its_slices(site):
    serve(site, content=FILM[:600_000])
    read(site, 0, 300_000)
    await_slices(site, 0, 1)
    serve(site)
    read(site, 600_000, 300_000)
    eventually(lambda: 0 not in stored(site))
    read(site, 900_000, 300_000)


def test_an_origin_that_refuses_prefetches_is_named(site):
    serve(site)
    answer = site.origin.script[site.at_origin + "film.mp4"]
    site.serve("film.mp4", lambda call: answer(call) if "cookie" in call.headers else OriginResponse(403))
    read(site, 0, 300_000, Cookie="id=ann")
    reason = eventually(lambda: (row_of(site) or {}).get("not_prefetched"))
    assert reason == "backing off: the origin answers prefetches with 403"
    read(site, 300_000, 300_000, Cookie="id=ann")


@pytest.mark.parametrize(
    "addressing", ['<SegmentBase indexRange="100-199"><Initialization range="0-99"/></SegmentBase>', "<SegmentBase/>"]
)
def test_a_manifests_file_without_an_index_that_is_read_is_read_ahead(site, addressing):
    serve(site, "v.webm", content := FILM[:100] + b"\x1c\x53\xbb\x6b" + FILM[104 : 2 * MIB])
    own = f'<Representation id="v" bandwidth="80000"><BaseURL>v.webm</BaseURL>{addressing}</Representation>'
    site.open(mpd(f'<Period><AdaptationSet mimeType="video/webm">{own}</AdaptationSet></Period>'))
    assert not site.row()["needs_attention"]
    firsts = itertools.count(5000, 10_000)
    eventually(lambda: read(site, next(firsts), 10_000, "v.webm", content))


def test_the_ranges_that_a_manifest_lists_stay_entries_of_their_own(site):
    serve(site)
    ranges = "".join(f'<SegmentURL mediaRange="{n * 300_000}-{n * 300_000 + 299_999}"/>' for n in range(20))
    own = f'<BaseURL>film.mp4</BaseURL><SegmentList duration="1">{ranges}</SegmentList>'
    own = f'<Representation id="v" bandwidth="2400000">{own}</Representation>'
    site.open(mpd(f'<Period><AdaptationSet mimeType="video/mp4">{own}</AdaptationSet></Period>'))
    read(site, 7, 400_000)
    read(site, 0, MIB)
    eventually(lambda: 0 not in stored(site))
    read(site, 1_500_000, 300_000)
    eventually(lambda: "bytes=1800000-2099999" in stored(site))
    assert (0 in stored(site), row_of(site)) == (False, None)


def test_ffmpeg_reads_a_film_by_ranges(site, tmp_path):
    """Its index is at its end, so FFmpeg seeks there and back."""
    source = ["-f", "lavfi", "-i", "testsrc2=320x180:r=25:d=3", "-c:v", "rawvideo", "-pix_fmt", "uyvy422"]
    run_ffmpeg([*source, str(file := tmp_path / "film.mov")])
    serve(site, "film.mov", content := file.read_bytes())
    digest = ["-c", "copy", "-f", "md5", "-"]
    played = ["-readrate", "3", "-user_agent", "FFmpeg", "-request_size", "200000", "-multiple_requests", "1"]
    through_edge = run_ffmpeg([*played, "-i", f"{site.edge.url}{site.folder}film.mov", *digest])
    assert through_edge == run_ffmpeg(["-i", str(file), *digest])
    assert fetched(site, by="Viewahead")
    eventually(lambda: all(isinstance(each, int) for each in stored(site, "film.mov")))
    assert stored(site, "film.mov")[-1] == len(content) // MIB
    slices = [each for each in fetched(site) if int(each.rpartition("-")[2] or 0) % MIB == MIB - 1]
    assert len(slices) == len(set(slices))


def test_without_the_slice_module_nothing_is_prefetched_and_that_is_said(own_site):
    serve(site := own_site("--programs=bundled"))
    read(site, 0, 300_000)
    assert eventually(lambda: (row_of(site) or {}).get("not_prefetched")).startswith("unsliced")
    assert fetched(site) == ["bytes=0-299999"]
