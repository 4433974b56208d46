import resource
import signal
import subprocess
import sys

import numpy as np
import pytest

from host_system.processes import Child
from media_prep import ffmpeg
from media_prep.manifest import bandwidth
from media_prep.source.video import probe
from tests.support.media import file_of, joined, luma, make_video, prepared, run_ffmpeg, stitched, worst_psnr
from tests.support.stack import eventually
from tests.support.synthetic import direction_chart
from tiled_dash.video import INITIALIZATION

SMALL = ("--grid=2x1", "--ladder=34,18", "--jobs=2", "--json")
QUICKLY = ("-preset", "ultrafast")


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return make_video(tmp_path_factory.mktemp("clip") / "clip.mp4", sound=True)


def times_of(file):
    listing = run_ffmpeg(["-copyts", *ffmpeg.reading(file), "-f", "framecrc", "-"]).decode()
    return [int(line.split(",")[2]) for line in listing.splitlines() if not line.startswith("#")]


def test_the_defaults(command, clip, check_schema, tmp_path):
    command("prepare", clip, "--out", out := tmp_path / "out", "--json").json()
    (period,) = prepared(out).periods
    assert (
        period.layout.grid_shape,
        period.qualities,
        period.segment_duration,
        len(period.timing_track.segment_indices),
    ) == (
        (6, 4),
        3,
        1,
        3,
    )
    check_schema(out / "manifest.mpd")
    for track in period.tracks:
        sizes = [file_of(track, segment_index).stat().st_size * 8 for segment_index in track.segment_indices]
        assert sum(sizes) / 3 <= track.representation.bandwidth
        # A nearly blank tile may be no larger at a higher quality, and is then ranked just above the lower.
        lower = period.track(track.tile, track.quality - 1).representation.bandwidth if track.quality else 0
        assert track.representation.bandwidth <= max(1.05 * max(sizes), lower + 1)
    sound = run_ffmpeg([*ffmpeg.reading(joined(period.non_tile_tracks[0], tmp_path)), "-f", "s16le", "-"])
    assert len(sound) / 2 / 48000 == pytest.approx(3, abs=0.05)
    assert np.frombuffer(sound, np.int16).std() > 1000


def test_frames_that_an_edit_list_cuts_off_do_not_count(data, either_ffmpeg):
    source = probe(data / "video/overpass_2048x1024_4s.mp4")
    assert source.frames == len(luma(source.path, (64, 32), "scale=64:32,format=yuv420p")) == 120
    assert source.luma_at(source.seconds, (64, 32)).std() > 10


@pytest.fixture(scope="module")
def pictures(clip):
    return luma(clip, (384, 192))


@pytest.mark.parametrize(("codec", "name"), [("h264", "avc1.64"), ("hevc", "hvc1.1.6.L"), ("av1", "av01.0.")])
def test_tiles_match_the_source_and_each_segment_stands_alone(
    command, clip, pictures, tmp_path, either_ffmpeg, codec, name
):
    command("prepare", clip, "--out", out := tmp_path / "out", f"--codec={codec}", *SMALL).json()
    (period,) = prepared(out).periods
    assert period.timing_track.representation.codecs.startswith(name)
    assert worst_psnr(stitched(period, tmp_path), pictures) > 36
    assert worst_psnr(stitched(period, tmp_path, segment_indices=[1]), pictures[30:60]) > 36
    assert times_of(joined(period.timing_track, tmp_path)) == list(range(90))


@pytest.mark.parametrize(
    ("name", "size", "rate", "flags", "expected"),
    [
        ("not 2 to 1: vidéo [360] 100%.mp4", "350x202", "25", [], (350, 202, 75)),
        ("ntsc.mov", "384x192", "30000/1001", [], (384, 192, 90)),
        ("broadcast.ts", "384x192", "25", ["-c:v", "libx264"], (384, 192, 75)),
        ("ten bits.mkv", "384x192", "24", ["-pix_fmt", "yuv420p10le"], (384, 192, 72)),
    ],
)
def test_files_as_people_have_them(command, tmp_path, either_ffmpeg, name, size, rate, flags, expected):
    source = make_video(tmp_path / name, size, rate, 3, *flags)
    command("prepare", source, "--out", out := tmp_path / "ö ut", *SMALL, "--grid=3x2").json()
    frames = stitched(prepared(out).periods[0], tmp_path)
    assert frames.shape[::-1] == expected
    assert worst_psnr(frames, luma(source, expected[:2], "format=yuv420p")) > 36


def test_a_variable_frame_rate_is_evened_out(command, tmp_path, either_ffmpeg):
    gaps = ["-vf", "select='not(between(n,50,69))'", "-fps_mode", "vfr"]
    source = make_video(tmp_path / "phone.mp4", "384x192", "30", 4, *gaps)
    command("prepare", source, "--out", out := tmp_path / "out", *SMALL).json()
    assert worst_psnr(stitched(prepared(out).periods[0], tmp_path), luma(source, (384, 192), "fps=30")) > 36


def test_stereo_is_found_from_metadata(command, data, tmp_path, either_ffmpeg):
    whole, source = ffmpeg.reading(data / "video/congo_stereo_tb_1920x1080_10s.mp4"), tmp_path / "start.mp4"
    run_ffmpeg([*whole, "-t", "1.2", "-c", "copy", "-strict", "-1", str(source)])
    result = command("prepare", source, "--out", out := tmp_path / "out", *SMALL, "--size=480x240").json()
    assert result["stereo"] == "top-bottom"
    left_eye = luma(source, (480, 240), "crop=1920:540:0:0,scale=480:240,format=yuv420p")[:30]
    assert worst_psnr(stitched(prepared(out).periods[0], tmp_path, segment_indices=[0]), left_eye) > 34


def test_the_direction_chart_lands_in_the_right_tiles(command, tmp_path):
    direction_chart((768, 384)).save(tmp_path / "chart.png")
    chart = ["-loop", "1", *ffmpeg.reading(tmp_path / "chart.png")]
    run_ffmpeg([*chart, "-t", "0.2", "-pix_fmt", "yuv420p", str(source := tmp_path / "chart.mp4")])
    command("prepare", source, "--out", out := tmp_path / "out", "--ladder=16", "--json").json()
    (period,), whole = prepared(out).periods, luma(source, (768, 384))
    for yaw, pitch in ((10, 10), (100, -10), (-100, 60), (179, -80)):
        (tile,) = np.flatnonzero(period.layout.overlapping(yaw, pitch, 0.1, 0.1))
        x, y = (yaw + 180) // 60 * 128, (90 - pitch) // 45 * 96
        assert (
            worst_psnr(luma(joined(period.track(tile, 0), tmp_path), (128, 96)), whole[:, y : y + 96, x : x + 128]) > 36
        )


def test_an_interrupted_run_has_no_manifest_and_resumes(command, tmp_path):
    source, out = make_video(tmp_path / "long.mp4", "384x192", "10", 36, *QUICKLY), tmp_path / "out"
    words = ["prepare", source, "--out", out, *SMALL, "--jobs=1", "--preset=balanced"]
    # A shell's background job inherits an ignored SIGINT.
    with Child(["env", "--default-signal=INT", sys.executable, "-m", "viewahead", *words]) as child:
        eventually(lambda: list(out.glob(".viewahead/chunk-*.json")), 100)
        child.send_signal(signal.SIGINT)
        assert child.wait() == 130
    assert not (out / "manifest.mpd").exists()
    written = (out / "t0-q0/1.m4s").stat().st_mtime_ns
    command(*words).json()
    assert (out / "t0-q0/1.m4s").stat().st_mtime_ns == written
    assert worst_psnr(stitched(prepared(out).periods[0], tmp_path), luma(source, (384, 192))) > 36


def test_another_video_is_replaced_only_by_force(command, clip, tmp_path):
    command("prepare", clip, "--out", tmp_path, *SMALL).json()
    assert command("prepare", clip, "--out", tmp_path, *SMALL, "--ladder=30").refused("--force")
    command("prepare", clip, "--out", tmp_path, *SMALL, "--ladder=30", "--force").json()
    assert not (tmp_path / "t0-q1").exists()


def test_no_room_to_write(clip, tmp_path):
    def small_files_only():
        resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))

    words = [sys.executable, "-B", "-m", "viewahead", "prepare", clip, "--out", tmp_path, *SMALL]
    done = subprocess.run(words, preexec_fn=small_files_only, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "is full" in done.stderr
    assert not (tmp_path / "manifest.mpd").exists()


def test_what_is_not_a_video(command, clip, tmp_path, either_ffmpeg):
    (tmp_path / "notes.txt").write_text("Some notes.\n" * 900)
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "no index.mp4").write_bytes(clip.read_bytes()[:30000])
    run_ffmpeg([*ffmpeg.reading(clip), "-an", "-c", "copy", "-movflags", "+faststart", f"{tmp_path}/whole.mp4"])
    whole = (tmp_path / "whole.mp4").read_bytes()
    (tmp_path / "half.mp4").write_bytes(whole[: len(whole) // 2])
    run_ffmpeg([*ffmpeg.reading(clip), "-vn", "-c", "copy", f"{tmp_path}/sound.mp4"])
    direction_chart((384, 192)).save(tmp_path / "photo.jpg")
    causes = {
        tmp_path / "notes.txt": "not a video",
        tmp_path / "empty.mp4": "not a video",
        tmp_path / "no index.mp4": "cut short",
        tmp_path / "half.mp4": "cut short",
        tmp_path / "absent.mp4": "does not exist",
        tmp_path / "sound.mp4": "only sound",
        tmp_path / "photo.jpg": "still picture",
    }
    for file, cause in causes.items():
        assert command("prepare", file, "--out", tmp_path / "out").refused(cause), file
    assert command("prepare", clip, "--out", tmp_path / "out", "--grid=30x20").refused("too small")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("sizes", "rate"), [([100] * 9, 800), ([10] * 8 + [400], 1600), ([300, 300, 300, 0, 0, 0], 1800)]
)
def test_bandwidth_is_the_least_that_never_stalls(sizes, rate):
    assert bandwidth(sizes, 1, len(sizes)) == pytest.approx(rate, rel=0.003)


@pytest.mark.parametrize("flags", [["--ladder=34,18"], ["--ladder=100k,20M"], ["--ladder=34,18", "--codec=hevc"]])
def test_qualities_share_an_initialization_segment_only_if_theirs_are_alike(command, clip, tmp_path, flags):
    command("prepare", clip, "--out", out := tmp_path / "out", "--grid=2x1", *flags, "--json").json()
    for ladder in prepared(out).periods[0].ladders:
        named = [file_of(track, INITIALIZATION) for track in ladder]
        own = [(out / track.representation.id / "init.mp4").read_bytes() for track in ladder]
        assert [file.read_bytes() for file in named] == own
        assert len(set(named)) == len(set(own))
