"""`viewahead inspect` on a progressive file."""

import pytest

from media_prep import ffmpeg
from tile_player.origin.delayed_origin import OriginResponse, folder_handler
from tile_player.origin.origin_thread import OriginThread


def encoded(file, *options):
    ffmpeg.output_of(["-f", "lavfi", "-i", "testsrc2=64x32:r=10:d=2", *options, str(file)])
    return file


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("a.mp4", [], ("MP4", 2, 1)),
        ("a.mp4", ["-movflags", "+faststart"], ("MP4", 2, 0)),
        ("a.mp4", ["-movflags", "frag_keyframe+empty_moov"], ("MP4", None, 0)),
        ("a.mkv", [], ("Matroska", None, 0)),
        ("a.ts", [], ("MPEG-TS", None, 0)),
    ],
)
def test_a_file_and_its_url_are_described_alike(command, tmp_path, name, options, expected):
    file = encoded(tmp_path / name, *options)
    with OriginThread(folder_handler(tmp_path), 0) as origin:
        local, remote = (command("inspect", each, "--json").json() for each in (file, f"{origin.url}/{name}"))
    assert (local["container"], local["duration"], len(local["warnings"])) == expected
    assert (local["bytes"], local["prefetchable"]) == (file.stat().st_size, True)
    assert remote | {"url": ""} == local | {"url": ""}
    assert origin.media_bytes <= 2048


def test_a_server_that_ignores_range_is_named(command, tmp_path):
    content = encoded(tmp_path / "a.mp4").read_bytes()
    with OriginThread(lambda _: OriginResponse(200, content), 0) as origin:
        assert "Cannot be read ahead; uncacheable: the server ignores Range" in command("inspect", origin.url).out


@pytest.mark.parametrize("length", [8, 20, 40, 60])
def test_a_file_that_is_cut_short_has_no_duration(command, tmp_path, length):
    file = encoded(tmp_path / "a.mp4", "-movflags", "+faststart")
    file.write_bytes(file.read_bytes()[:length])
    assert command("inspect", file, "--json").json()["duration"] is None
