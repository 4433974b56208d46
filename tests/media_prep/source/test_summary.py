"""Warnings from the picture, on filmed footage without its metadata."""

import numpy as np
import pytest
from PIL import Image

from media_prep import ffmpeg
from media_prep.source.interpretation import Overrides
from media_prep.source.summary import Summary
from media_prep.source.video import probe
from tests.support.media import run_ffmpeg
from tests.support.public_data import data_if_present
from tests.support.synthetic import overlapping_discs

_LENSES = "v360=e:dfisheye:h_fov=190:v_fov=190,format=gray,geq='p(X,Y)*lt(hypot(mod(X,W/2)-W/4,Y-H/2),H/2)'"
_LEFT_EYE = "crop=iw:ih/2:0:0"


def drawn_sphere(size):
    """Its sides meet, and each pole is one colour."""
    picture = np.array(overlapping_discs(size))
    contrast = np.sin(np.linspace(0, np.pi, size[1]))[:, None, None]
    brightness = np.linspace(200, 60, size[1])[:, None, None]
    return np.clip(brightness + contrast * (picture - picture.mean()), 0, 255).astype(np.uint8)


@pytest.fixture(scope="module")
def eyes(tmp_path_factory):
    """One above the other. They are drawn where the public data is missing."""
    picture = tmp_path_factory.mktemp("summary") / "eyes.png"
    if not (data := data_if_present()):
        left = drawn_sphere((512, 256))
        Image.fromarray(np.vstack([left, np.roll(left, 2, axis=1)])).save(picture)
        return picture
    congo = ffmpeg.reading(data / "video/congo_stereo_tb_1920x1080_10s.mp4")
    run_ffmpeg(["-ss", "1", *congo, "-vf", "scale=512:512,setsar=1", "-frames:v", "1", str(picture)])
    return picture


def clip_of(picture, filters, folder, name="clip.mp4"):
    flags = ["-filter_complex", f"{filters},setsar=1,format=yuv420p", "-frames:v", "2", "-preset", "ultrafast"]
    run_ffmpeg(["-loop", "1", *ffmpeg.reading(picture), *flags, str(clip := folder / name)])
    return clip


def warnings_of(clip, **overrides):
    source = probe(clip, Overrides(**overrides))
    return Summary(source, source.samples()).warnings


@pytest.mark.parametrize(
    ("filters", "cure"),
    [
        ("scale=512:288", "--stereo top-bottom"),
        ("crop=iw/2,stereo3d=abl:sbsl", "--stereo left-right, and --projection half-equirectangular"),
        (f"{_LEFT_EYE},v360=e:flat:w=480:h=270", "--projection flat"),
        (f"{_LEFT_EYE},pad=640:360:64:52:white", "--projection flat"),
        (f"{_LEFT_EYE},crop=iw:ih/2", "--coverage"),
        (f"{_LEFT_EYE},v360=e:c3x2", "may be a cube map"),
        (f"{_LEFT_EYE},v360=e:eac:w=512:h=256", "may be a cube map"),
        (f"{_LEFT_EYE},{_LENSES}", "--projection dual-fisheye"),
    ],
    ids=["top-bottom", "VR180", "flat", "slide", "cropped", "cube map", "cube map at 2:1", "two lenses"],
)
def test_what_is_no_mono_sphere_is_warned_of(eyes, tmp_path, filters, cure):
    (warning,) = warnings_of(clip_of(eyes, filters, tmp_path))
    assert cure in warning


def test_a_file_in_which_no_seek_finds_a_key_frame_is_looked_at_too(eyes, tmp_path):
    (warning,) = warnings_of(clip_of(eyes, "null", tmp_path, "clip.h264"))
    assert "--stereo top-bottom" in warning


def test_a_sphere_at_16_to_9_is_not_warned_of(eyes, tmp_path):
    assert warnings_of(clip_of(eyes, f"{_LEFT_EYE},scale=512:288", tmp_path)) == []


def test_a_warning_comes_before_the_tiles_and_the_users_word_ends_it(command, eyes, tmp_path, caplog):
    clip = clip_of(eyes, "null", tmp_path)
    said = command("prepare", clip, "--out", tmp_path / "out", "--grid=1x1", "--ladder=40").out
    assert said.startswith("Video:      512×512, 25 frames a second, 0.1 s\nProjection: equirectangular, assumed")
    assert "--stereo top-bottom" in caplog.text
    assert warnings_of(clip, stereo="top-bottom") == []
