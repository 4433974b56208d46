import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from host_system.processes import Child
from media_prep import ffmpeg
from media_prep.encoding.plan import EncodingPlan
from media_prep.live.lateness import Lateness
from media_prep.source.video import probe
from tests.support.media import file_of, joined, luma, make_video, prepared, stitched, worst_psnr
from tests.support.spherical import equi, levels, sa3d, tagged, tone, version_2, with_tones
from tile_player.origin.delayed_origin import OriginResponse
from tile_player.origin.origin_thread import OriginThread
from tiled_dash.reading import read_video

SIZE = (128, 64)
SMALL = ["--grid=2x1", "--ladder=30,10", "--segment-duration=0.2"]


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return make_video(tmp_path_factory.mktemp("live") / "clip.ts", "128x64", "20", 1, "-c:v", "libx264", sound=True)


def broadcasting(source, out, *flags, **options):
    words = [sys.executable, "-m", "viewahead", "prepare", "--live", source, "--out", out, *SMALL, "--json", *flags]
    return Child(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)


def updates(child, out):
    deadline = time.monotonic() + 60
    while True:
        assert child.poll() is None, child.stderr.read()
        assert time.monotonic() < deadline
        if (manifest := out / "manifest.mpd").exists():
            yield read_video(manifest.read_bytes(), manifest.as_uri())
        time.sleep(0.02)


def result_of(child):
    said, complaints = child.communicate(timeout=60)
    assert child.returncode == 0, complaints
    return json.loads(said)


def listed(video):
    return {
        file_of(track, segment_index) for track in video.periods[0].tracks for segment_index in track.segment_indices
    }


@pytest.mark.parametrize(("name", "ending"), [("clip.ts", signal.SIGINT), ("clip.mp4", signal.SIGTERM)])
def test_a_looped_file_slides_and_ends_static(tmp_path, check_schema, name, ending):
    out, clip = tmp_path / "out", make_video(tmp_path / name, "128x64", "20", 1, "-c:v", "libx264", sound=True)
    with broadcasting(clip, out, "--window=0.8") as child:
        for video in updates(child, out):
            assert video.manifest.live
            if video.segment_indices.start >= 6:
                break
        (dynamic := tmp_path / "dynamic.mpd").write_bytes((out / "manifest.mpd").read_bytes())
        child.send_signal(ending)
        result = result_of(child)
    check_schema(dynamic)
    check_schema(out / "manifest.mpd")
    assert b'minimumUpdatePeriod="PT0.200S"' in dynamic.read_bytes()
    assert b"<UTCTiming" in dynamic.read_bytes()
    video = prepared(out)
    assert not video.manifest.live
    assert listed(video) == set(out.glob("*/*.m4s"))
    assert not list(out.glob("*/*-1.m4s"))
    assert (result["tiles"], result["qualities"], result["audio"]) == (2, 2, True)
    assert video.periods[0].timing_track.start(0) == 0
    assert len(stitched(video.periods[0], tmp_path)) == round(result["seconds"] * 20)


def test_a_stream_that_can_be_read_once_is_tiled_to_its_end(clip, tmp_path):
    with broadcasting("-", tmp_path / "out", stdin=subprocess.PIPE) as child:
        said, complaints = child.communicate(clip.read_bytes(), timeout=60)
    assert child.returncode == 0, complaints
    assert json.loads(said)["audio"]
    pictures, original = stitched(prepared(tmp_path / "out").periods[0], tmp_path), luma(clip, SIZE)
    assert worst_psnr(pictures[-len(original) :], original) > 38


def test_a_restart_replaces_the_broadcast_under_new_names(clip, tmp_path):
    out, files = tmp_path / "out", []
    with OriginThread(lambda _: OriginResponse(200, clip.read_bytes()), 0) as camera:
        for flags in ([], ["--grid=1x1"]):
            with broadcasting(f"{camera.url}/camera.ts", out, *flags) as child:
                result_of(child)
            files.append(listed(prepared(out)))
    assert files[1] == set(out.glob("*/*.m4s"))
    assert files[0].isdisjoint(files[1])
    assert not (out / "t1-q0").exists()


@pytest.mark.parametrize("codec", ["hevc", "av1"])
def test_a_device_with_other_codecs(tmp_path, codec):
    flags = ["--input-format=lavfi", f"--codec={codec}"]
    with broadcasting("testsrc2=size=128x64:rate=10:duration=0.6", tmp_path / "out", *flags) as child:
        result = result_of(child)
    assert (result["segments"], result["audio"]) == (3, False)
    assert np.shape(stitched(prepared(tmp_path / "out").periods[0], tmp_path)) == (6, 64, 128)


def test_another_video_is_left_alone(clip, tmp_path, command):
    assert command("prepare", clip, "--out", tmp_path, *SMALL).status == 0
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*") if file.is_file()}
    assert command("prepare", "--live", clip, "--out", tmp_path, *SMALL).refused("already holds another video")
    assert {file: file.read_bytes() for file in tmp_path.rglob("*.*") if file.is_file()} == before


@pytest.mark.parametrize(
    "flag", ["--layout=optimal", "--layout=cubemap", "--jobs=2", "--super-resolution", "--detect", "--window=2"]
)
def test_flags_that_make_no_sense_live(clip, tmp_path, command, flag):
    assert command("prepare", "--live", clip, "--out", tmp_path / "out", flag).refused(flag.partition("=")[0])
    assert not (tmp_path / "out").exists()


def test_sources_that_cannot_be_read(tmp_path, command):
    def outcome(source):
        return command("prepare", "--live", source, "--out", tmp_path / "out")

    sound = ffmpeg.output_of(["-f", "lavfi", "-i", "sine=duration=1", "-f", "wav", "-"])
    with OriginThread(
        lambda call: OriginResponse(200, sound) if call.path == "/radio" else OriginResponse(404), 0
    ) as camera:
        assert outcome(f"{camera.url}/radio").refused("no pictures")
        missing = outcome(camera.url.replace("//", "//admin:hunter2@") + "/gone?key=hunter2")
    assert missing.refused("404")
    assert "hunter2" not in missing.err
    assert outcome(tmp_path / "nothing.mp4").refused("does not exist")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("backlog", "advice"), [(True, "try --preset fast, fewer qualities in --ladder, a --size"), (False, "the camera")]
)
def test_falling_behind_is_told_once_with_its_cause(clip, backlog, advice):
    lateness = Lateness(EncodingPlan.for_source(probe(clip), preset="thorough"))
    told = {tenth: lateness.warning(tenth / 10, tenth / 20, backlog=backlog) for tenth in range(200)}
    assert [tenth for tenth, warning in told.items() if warning] == [60]
    assert advice in told[60]


def test_a_looped_file_is_read_as_prepare_reads_it(tmp_path, check_schema):
    source, out = with_tones(tmp_path / "in.mov", 9, 2, flags=["-c:a", "pcm_s16le"]), tmp_path / "out"
    tagged(tagged(source, sa3d(9, 2), b"sowt"), version_2(equi(left=0.25, right=0.25), stereo=2))
    with broadcasting(source, out) as child:
        next(video for video in updates(child, out) if video.segment_indices.stop >= 4)
        child.send_signal(signal.SIGINT)
        assert result_of(child)["source"]["coverage"] == [180, 180]
    (period,) = prepared(out).periods
    assert period.layout.boxes[0].tolist() == [-45, 45]
    sound = {track.representation.id: track for track in period.non_tile_tracks}
    assert set(sound) == {"audio", "audio-2"}
    assert b"SA3D" in joined(sound["audio"], tmp_path).read_bytes()
    heard = levels(joined(sound["audio"], tmp_path), 9, [tone(channel) for channel in range(9)])
    assert heard == pytest.approx(np.eye(9), abs=0.1)
    check_schema(out / "manifest.mpd")


def test_a_stream_is_tone_mapped_and_its_picture_is_checked(tmp_path):
    hdr = "format=yuv420p10le,setparams=color_trc=smpte2084:colorspace=bt2020nc:color_primaries=bt2020"
    flags = ["-vf", f"split,vstack,{hdr}", "-map", "0", "-map", "1", "-map", "1"]
    source, out = make_video(tmp_path / "in.mkv", "128x64", "20", 1, *flags, sound=True), tmp_path / "out"
    with source.open("rb") as stream, broadcasting("-", out, stdin=stream) as child:
        understood = result_of(child)["source"]
    assert (understood["tone_mapped"], len(understood["sound"])) == ("PQ", 2)
    assert "--stereo top-bottom" in understood["warnings"][0]
    assert worst_psnr(stitched(prepared(out).periods[0], tmp_path)[:1], probe(source).luma_at(0, (128, 128))[None]) > 36
