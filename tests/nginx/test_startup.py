"""What a player reads before it can start: the manifest, and the headers and indexes of SegmentBase files."""

import gzip
import re
import shutil
import struct

import pytest

from edge_app.nginx.build import NginxBuild
from edge_app.nginx.nginx_config import LEADING_BYTES
from host_system.programs import find_program
from tests.support.manifests import body_of, grid_mpd, mpd, tile_set
from tests.support.stack import eventually
from tile_player.origin.delayed_origin import OriginResponse, folder_handler

LEADING = f"bytes=0-{LEADING_BYTES - 1}"


def box(kind, content):
    return struct.pack(">I4s", 8 + len(content), kind) + content


HEADER = box(b"ftyp", bytes(24)) + box(b"moov", body_of("moov", 760))


def index(segments):
    entries = struct.pack(">III", 500, 1000, 0x90000000) * segments
    return box(b"sidx", struct.pack(">IIIIIHH", 0, 1, 1000, 0, 0, 0, segments) + entries)


def serve_folder(site, folder):
    site.serve("tile", lambda call: folder_handler(folder)(call._replace(target=call.target.rpartition("/")[2])))


def open_video(site, folder, segments):
    """Two tiles of one file each. Gives the second file and the last byte of its index."""
    index_end, sets = len(HEADER + index(segments)) - 1, ""
    for tile in range(2):
        file = HEADER + index(segments) + body_of(f"tile {tile}", 500 * segments)
        (folder / f"tile{tile}.mp4").write_bytes(file)
        sets += tile_set(
            f"0,{tile},0,1,1,2,1",
            f'<Representation id="{tile}" bandwidth="400000"><BaseURL>tile{tile}.mp4</BaseURL>'
            f'<SegmentBase indexRange="800-{index_end}"><Initialization range="0-799"/></SegmentBase></Representation>',
        )
    serve_folder(site, folder)
    site.open(mpd(f"<Period>{sets}</Period>", f'mediaPresentationDuration="PT{segments}S"'))
    return file, index_end


def await_stored(site, *entries):
    """Each is the range in a cache key of the second file, which the digest of the settings follows."""

    def stored():
        files = site.edge.state_dir.glob("cache/*/" + "?" * 32)
        keys = (re.search(rb"\nKEY: (.*) \w+\n", file.read_bytes()) for file in files)
        return {key[1].decode() for key in keys if key}

    eventually(lambda: stored() >= {f"{site.origin.url}{site.at_origin}tile1.mp4 {entry}" for entry in entries})


def asked_by_players(site):
    calls = [call for call in site.origin.calls if call.path.startswith(site.at_origin + "tile")]
    return [call.headers.get("range") for call in calls if call.headers.get("user-agent") == "player"]


def read(site, file, first, last, **headers):
    reply = site.get("tile1.mp4", Range=f"bytes={first}-{last}", User_Agent="player", **headers)
    assert (reply.status_code, reply.content) == (206, file[first : last + 1])
    assert reply.headers["Content-Range"] == f"bytes {first}-{min(last, len(file) - 1)}/{len(file)}"
    assert reply.headers["Access-Control-Allow-Origin"] == "*"


@pytest.fixture
def slicing_site(site):
    if "http_slice" not in NginxBuild.of(find_program("nginx", "auto")).modules:
        pytest.skip("this NGINX has no slice module")
    return site


@pytest.mark.parametrize("programs", ["auto", "bundled"])
def test_no_range_that_players_start_with_reaches_the_origin(own_site, tmp_path, programs):
    site = own_site(f"--programs={programs}")
    file, index_end = open_video(site, tmp_path, segments=400)
    box_by_box = [(0, 7), (8, 39), (40, 807), (808, index_end + 8)]
    named = [(0, 799), (800, index_end), (0, index_end)]
    sliced = "http_slice" in NginxBuild.of(find_program("nginx", programs)).modules
    own_entries = [f"bytes={first}-{last}" for first, last in box_by_box + named if last >= LEADING_BYTES or not sliced]
    await_stored(site, *own_entries)
    for first, last in box_by_box + named:
        read(site, file, first, last)
    assert asked_by_players(site) == []
    read(site, file, 5, 4321)


@pytest.mark.parametrize("segments", [3, 20], ids=["short file", "long file"])
def test_any_range_within_the_leading_bytes_is_cut_from_them(slicing_site, tmp_path, segments):
    file, _ = open_video(slicing_site, tmp_path, segments)
    await_stored(slicing_site, LEADING)
    for first, last in ((0, 0), (17, 1234), (2000, LEADING_BYTES - 1)):
        read(slicing_site, file, first, last)
    assert asked_by_players(slicing_site) == []
    read(slicing_site, file, 2000, LEADING_BYTES)
    assert asked_by_players(slicing_site) == [f"bytes=2000-{LEADING_BYTES}"]


def test_a_viewer_with_credentials_is_not_served_from_the_leading_bytes(slicing_site, tmp_path):
    file, _ = open_video(slicing_site, tmp_path, 20)
    await_stored(slicing_site, LEADING)
    read(slicing_site, file, 0, 7, Authorization="Bearer ann")
    assert asked_by_players(slicing_site) == ["bytes=0-7"]


def test_a_known_video_is_warmed_again_once_the_cache_has_lost_it(own_site, tmp_path):
    site = own_site()
    _, index_end = open_video(site, tmp_path, segments=400)
    eventually(lambda: list(site.edge.state_dir.glob("videos/*/video.json")))
    site.edge.stop()
    shutil.rmtree(site.edge.state_dir / "cache")
    site.edge = own_site().edge
    eventually(site.row)
    assert site.get("manifest.mpd").status_code == 200
    await_stored(site, f"bytes=808-{index_end + 8}")


def test_a_growing_file_is_read_range_by_range(site, tmp_path):
    serve_folder(site, tmp_path)
    for length in (1000, 2000):
        (tmp_path / "tile1.mp4").write_bytes(file := body_of("growing", length))
        read(site, file, length - 1000, length - 1)
    read(site, file, 1000, 1999)
    assert asked_by_players(site) == ["bytes=0-999", "bytes=1000-1999"]


@pytest.mark.parametrize(
    ("headers", "encoding"),
    [
        ({"Accept-Encoding": "gzip, deflate"}, "gzip"),
        ({"Accept-Encoding": "gzip;q=0, br"}, None),
        ({"Accept-Encoding": None}, None),
        ({"Accept-Encoding": "gzip", "Range": "bytes=0-"}, None),
    ],
)
def test_a_manifest_has_a_length_however_it_is_encoded(site, headers, encoding):
    site.serve("manifest.mpd", manifest := grid_mpd())
    with site.http.get(site.edge.url + site.folder + "manifest.mpd", headers=headers, stream=True) as reply:
        body = reply.raw.read()
    assert (reply.headers.get("Content-Encoding"), reply.headers["Vary"]) == (encoding, "Accept-Encoding")
    assert int(reply.headers["Content-Length"]) == len(body)
    assert (gzip.decompress(body) if encoding else body) == manifest.encode()


def test_a_compressed_manifest_is_revalidated_by_a_weak_tag(site):
    assert site.open(OriginResponse(200, grid_mpd().encode(), (("ETag", '"one"'),))).headers["ETag"] == 'W/"one"'
    assert site.get("manifest.mpd", If_None_Match='W/"one"').status_code == 304
