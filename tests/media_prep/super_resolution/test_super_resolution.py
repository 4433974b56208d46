import numpy as np
import pytest

from host_system import extras
from media_prep.encoding.plan import grid_areas
from media_prep.super_resolution import models, small_tiles
from media_prep.super_resolution.model_file import from_onnx
from media_prep.super_resolution.models import level_of
from media_prep.super_resolution.saliency import saliency_and_motion
from media_prep.super_resolution.training import first_layers
from super_resolution.enlarging import MicroModel, scaled
from super_resolution.manifest_tracks import SuperResolutionTracks
from tests.support.media import file_of, luma, make_video, prepared
from tiled_dash.pictures import decoded_luma, psnr
from tiled_dash.video import INITIALIZATION


def frames(track, segment_index):
    return decoded_luma(*(file_of(track, each).read_bytes() for each in (INITIALIZATION, segment_index)))


def model_for(small_tracks, segment_index):
    return MicroModel(
        file_of(small_tracks.models, small_tracks.model_index(segment_index)).read_bytes(), small_tracks.model_scale
    )


def test_models_beat_plain_scaling_by_what_the_manifest_says(rebuilt):
    small_tracks, original = (
        SuperResolutionTracks.of(prepared(rebuilt / "video").periods[0]),
        luma(rebuilt / "clip.mp4", (640, 322))[30:40:2],
    )
    model, stated, tiny, gains = (
        model_for(small_tracks, 3),
        small_tracks.measures(3),
        frames(small_tracks.tiny, 3)[::2],
        [],
    )
    assert stated.size == file_of(small_tracks.models, 0).stat().st_size < 10_000
    for tile, ladder in enumerate(small_tracks.period.ladders):
        x, y, width, height = area = ladder[0].representation.region[1:5]
        truth, small = original[:, y : y + height, x : x + width], frames(small_tracks.halves[tile][1], 3)[::2]
        pictures = model.rebuilt(small, (0, 0, width, height)), scaled(small, (0, 0, width, height), 2)
        decibels = [psnr(each, truth) for each in (*pictures, scaled(tiny, area, small_tracks.scale))]
        levels = [level_of(own, [psnr(frames(track, 3)[::2], truth) for track in ladder]) for own in decibels]
        expected = stated.half_rebuilt[tile, 1], stated.half_scaled[tile, 1], stated.scaled[tile]
        assert levels == pytest.approx(expected, rel=0.01)
        gains.append(decibels[0] - decibels[1])
    assert np.mean(gains) > 0.3


def test_any_part_of_a_picture_is_rebuilt_as_in_the_whole(rebuilt):
    small_tracks = SuperResolutionTracks.of(prepared(rebuilt / "video").periods[0])
    small, model = frames(small_tracks.halves[8][0], 0), model_for(small_tracks, 0)
    whole, part = model.rebuilt(small, (0, 0, 106, 80)), model.rebuilt(small, (22, 10, 50, 42))
    assert np.abs(whole[:, 10:52, 22:72].astype(int) - part).max() <= 1


def test_tiles_of_one_size_share_an_initialization_segment(rebuilt):
    tracks = [
        track for ladder in SuperResolutionTracks.of(prepared(rebuilt / "video").periods[0]).halves for track in ladder
    ]
    sizes = {(track.representation.width, track.representation.height) for track in tracks}
    assert len({track.address(INITIALIZATION) for track in tracks}) == len(sizes) < 5


def test_models_share_out_the_segments_start_from_the_one_before_and_resume(tmp_path, command, monkeypatch):
    monkeypatch.setattr(models, "MODEL_SECONDS", 4)
    clip, out = make_video(tmp_path / "clip.mp4", "128x64", "2", 5), tmp_path / "out"
    flags = ["--out", out, "--super-resolution", "--training-steps=15", "--grid=2x1", "--ladder=30", "--json"]
    command("prepare", clip, *flags).json()
    small_tracks = SuperResolutionTracks.of(prepared(out).periods[0])
    assert [small_tracks.model_index(segment_index) for segment_index in range(5)] == [0, 0, 0, 1, 1]
    assert [small_tracks.segments_served(segment_index) for segment_index in range(5)] == [3, 2, 1, 2, 1]
    first, second = sorted((out / "models").iterdir())
    before, last = (from_onnx(file.read_bytes())[2].weights for file in (first, second))
    assert 0 < np.abs(last - before).mean() < np.abs(last - first_layers()[2].weights).mean() / 2
    second.unlink()
    kept = first.stat().st_mtime_ns
    command("prepare", clip, *flags).json()
    assert (first.stat().st_mtime_ns, second.exists()) == (kept, True)


def test_many_tiles_get_fewer_half_size_qualities(tmp_path, command, monkeypatch):
    clip = make_video(tmp_path / "clip.mp4", "128x64", "2", 1)
    flags = ["--out", tmp_path / "out", "--super-resolution", "--training-steps=1", "--grid=2x1", "--ladder=30"]
    monkeypatch.setattr(small_tiles, "MOST_RENDITIONS", 4)
    assert command("prepare", clip, *flags).refused("no room for half-size ones")
    monkeypatch.setattr(small_tiles, "MOST_RENDITIONS", 5)
    command("prepare", clip, *flags, "--json").json()
    assert SuperResolutionTracks.of(prepared(tmp_path / "out").periods[0]).measures(0).half_rebuilt.shape == (2, 1)


def test_other_players_are_told_to_leave_the_new_sets_alone(rebuilt, check_schema, command):
    manifest = rebuilt / "video/manifest.mpd"
    check_schema(manifest)
    assert manifest.read_bytes().count(b"<EssentialProperty") == 2 + 24
    (period,) = command("inspect", rebuilt / "video/manifest.mpd", "--json").json()["periods"]
    assert period["tiles"] == 24
    assert {"tiny-tiles", "half-size-tile", "micro-models"} <= {each["role"] for each in period["representations"]}


@pytest.mark.parametrize("flags", [["--tiny-scale=3", "--codec=av1"], ["--tiny-scale=2", "--codec=hevc"]])
def test_other_scales_and_codecs(tmp_path, command, flags):
    clip = make_video(tmp_path / "clip.mp4", "130x66", "5", 1.4)
    common = ["--super-resolution", "--training-steps=2", "--grid=2x1", "--ladder=30", "--json"]
    command("prepare", clip, "--out", tmp_path / "out", *common, *flags).json()
    small_tracks = SuperResolutionTracks.of(prepared(tmp_path / "out").periods[0])
    assert model_for(small_tracks, 1).rebuilt(frames(small_tracks.halves[1][0], 1), (0, 0, 66, 66)).shape == (2, 66, 66)
    assert scaled(frames(small_tracks.tiny, 1), (64, 0, 66, 66), small_tracks.scale).shape == (2, 66, 66)


def test_it_names_its_extra(tmp_path, command, monkeypatch):
    monkeypatch.setitem(extras.EXTRAS, "training", ("not_installed",))
    assert command("prepare", "clip.mp4", "--out", tmp_path, "--super-resolution").refused("extra 'training'")
    assert command("prepare", "clip.mp4", "--out", tmp_path, "--tiny-scale=2").refused("go with --super-resolution")


@pytest.mark.parametrize(("decibels", "level"), [(30, 1), (32, 1.5), (50, 3), (26, 0.368), (10, 0.007)])
def test_levels_follow_the_ladder(decibels, level):
    assert level_of(decibels, [30, 34, 38]) == pytest.approx(level, abs=1e-3)


def test_a_still_spot_is_salient_and_a_moving_one_has_motion():
    frames = np.full((8, 64, 128), 100, np.uint8)
    frames[:, 10:14, 10:14] = 255
    for number in range(8):
        frames[number, 44:50, 100 + number : 106 + number] = 130
    saliency, motion = saliency_and_motion(frames, grid_areas((128, 64), 4, 2), (128, 64))
    assert (saliency.argmax(), motion.tolist()) == (0, [0] * 7 + [1])
