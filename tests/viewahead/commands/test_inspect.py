import gzip

import pytest

from prediction.offline.reference_video import reference_manifest
from tests.support.manifests import grid_mpd
from tiled_dash.geometry.layout import CUBE_MAP, Layout

URL = "http://origin.invalid/path/manifest.mpd"


def test_only_the_truncated_one_of_the_real_manifests_is_refused(command, data):
    outcomes = {file.name: command("inspect", file, "--url", URL) for file in (data / "manifests").glob("*.mpd")}
    assert outcomes.pop("malformed_truncated.mpd").refused("not well-formed XML")
    assert len(outcomes) == 27
    assert [name for name, outcome in outcomes.items() if outcome.status] == []


@pytest.mark.parametrize(
    ("name", "tiles", "obstacle"),
    [
        ("srd_ffmpeg_istream_5x5_number05d", 25, None),
        ("srd_gpac_avc_independent_3x3_tos", 9, None),
        ("srd_toucan_2x2_segmentlist", 4, None),
        ("srd_mpeg_H2_full_plus_2x2", 5, "index-addressed"),
        ("untiled_360_ffmpeg", 0, "untiled"),
    ],
)
def test_tiles_and_obstacles(command, data, name, tiles, obstacle):
    described = command("inspect", data / f"manifests/{name}.mpd", "--json").json()
    assert described["periods"][0]["tiles"] == tiles
    assert (described["viewport_obstacle"] and described["viewport_obstacle"].partition(":")[0]) == obstacle
    assert described["obstacle"] == (described["viewport_obstacle"] if obstacle == "index-addressed" else None)
    assert described["prefetchable"]


def test_gpacs_base_track_is_not_a_tile(command, gpac_video):
    (period,) = command("inspect", gpac_video / "tiled.mpd", "--url", URL, "--json").json()["periods"]
    base, first = period["representations"][:2]
    assert (period["tiles"], period["grid"], base["role"]) == (24, [6, 4], "base")
    assert (first["id"], first["segments"]) == ("1_2", 20)
    assert first["last_url"] == "http://origin.invalid/path/q42_dash_track2_20.m4s"


def test_a_cube_map_is_named(command, tmp_path):
    (file := tmp_path / "cube.mpd").write_bytes(reference_manifest(5, Layout.grid(6, 4, CUBE_MAP)))
    assert "24 tiles of a cube map, 3 qualities" in command("inspect", file).out
    assert "faces are taken to lie as in OMAF" in command("inspect", file).out


def test_a_manifest_by_its_url(command, site):
    site.serve("manifest.mpd", grid_mpd())
    outcome = command("inspect", f"{site.origin.url}{site.folder}manifest.mpd")
    assert "24 tiles in a 6×4 grid, 3 qualities" in outcome.out
    assert command("inspect", f"{site.origin.url}/absent.mpd").refused("404")


def test_a_signed_url_keeps_its_spelling_and_a_compressed_manifest_is_read(command, site):
    site.serve("", gzip.compress(grid_mpd().encode()), Content_Encoding="gzip")
    assert "24 tiles" in command("inspect", f"{site.origin.url}{site.folder}é.mpd?acl=%2f*&ids[]=a|b").out
    assert site.asked() == ["%C3%A9.mpd?acl=%2f*&ids[]=a|b"]
