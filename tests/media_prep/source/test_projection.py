import numpy as np
import pytest

from media_prep import ffmpeg
from media_prep.source.interpretation import Overrides
from media_prep.source.video import probe
from tests.support.media import prepared, stitched
from tests.support.spherical import (
    box,
    cbmp,
    directions,
    equi,
    filmed,
    scene,
    tagged,
    tagged_by_version_1,
    version_1,
    version_2,
)
from tiled_dash.geometry.sphere import camera_axes

SIZE = (256, 128)
WORLD = scene(directions(SIZE))
SMALL = ("--grid=2x2", "--ladder=10", "--jobs=1", "--json")


def error_of(source, expected=WORLD, within=np.s_[:, :], **overrides):
    """In levels of brightness. The scene differs from itself by over 5 when it is turned by 5°."""
    picture = probe(source, Overrides(**overrides)).luma_at(0, SIZE)
    return np.abs(picture.astype(int) - expected)[within].mean()


def remuxed(source, suffix, *flags):
    ffmpeg.output_of([*ffmpeg.reading(source), "-strict", "-1", *flags, f"file:{source.with_suffix(suffix)}"])
    return source.with_suffix(suffix)


def vr180(path):
    eye = scene(directions((128, 128), (-90, 90)))
    return tagged(filmed(path, np.hstack([eye, 255 - eye])), version_2(equi(left=0.25, right=0.25), stereo=2))


def covered(out):
    """The left, top, right and bottom of the tiles, in degrees."""
    yaw, pitch, width, height = prepared(out).periods[0].layout.boxes
    return min(yaw - width / 2), max(pitch + height / 2), max(yaw + width / 2), min(pitch - height / 2)


def test_vr180_covers_half_of_the_sphere(command, check_schema, tmp_path, either_ffmpeg):
    result = command("prepare", vr180(tmp_path / "in.mp4"), "--out", out := tmp_path / "out", *SMALL).json()
    assert (result["size"], result["tiles"], result["source"]["coverage"]) == ([256, 128], 4, [180, 180])
    assert covered(out) == (-90, 90, 90, -90)
    assert np.abs(stitched(prepared(out).periods[0], tmp_path)[0].astype(int) - WORLD)[:, 64:192].mean() < 1
    check_schema(out / "manifest.mpd")


@pytest.mark.parametrize(
    ("suffix", "flags"), [(".mkv", ["-c", "copy"]), (".webm", ["-c:v", "libvpx", "-crf", "4", "-b:v", "9M"])]
)
def test_bounds_and_stereo_in_matroska(tmp_path, either_ffmpeg, suffix, flags):
    assert error_of(remuxed(vr180(tmp_path / "in.mp4"), suffix, *flags), within=np.s_[:, 64:192]) < 1.5


CROP = {"FullPanoWidthPixels": 256, "FullPanoHeightPixels": 128, "CroppedAreaLeftPixels": 32}
CROP |= {"CroppedAreaTopPixels": 16, "CroppedAreaImageWidthPixels": 160, "CroppedAreaImageHeightPixels": 80}


@pytest.mark.parametrize("kind", ["version 2", "version 1 in QuickTime", "version 1 in Matroska"])
def test_a_cropped_stereo_panorama_lies_where_it_was_filmed(command, tmp_path, kind):
    eyes = np.vstack([WORLD[16:96, 32:192], 255 - WORLD[16:96, 32:192]])
    xml = version_1(StereoMode="top-bottom", **CROP)
    if kind == "version 2":
        source = tagged(filmed(tmp_path / "in.mp4", eyes), version_2(equi(1 / 8, 1 / 4, 1 / 8, 1 / 4), stereo=1))
    elif "QuickTime" in kind:
        source = tagged_by_version_1(filmed(tmp_path / "in.mov", eyes), xml)
    else:
        source = filmed(tmp_path / "in.mkv", eyes, "null", "-metadata:s:v", f"spherical-video={xml}")
    command("prepare", source, "--out", out := tmp_path / "out", *SMALL).json()
    assert covered(out) == (-135, 67.5, 90, -45)
    assert np.abs(stitched(prepared(out).periods[0], tmp_path)[0].astype(int) - WORLD)[16:96, 32:192].mean() < 1


@pytest.mark.parametrize(
    ("flags", "edges", "tiles"),
    [
        (["--coverage=360x90"], (-180, 45, 180, -45), 4),
        (["--coverage=180", "--size=512x256"], (-90, 45, 90, -45), 4),
        (["--projection=half-equirectangular", "--size=512x256", "--layout=polar"], (-90, 90, 90, -90), 6),
        (["--coverage=360x90", "--layout=polar"], (-180, 45, 180, -45), 4),
        (["--projection=half-equirectangular", "--pose=45,0,0"], (-135, 90, 45, -90), 4),
        (["--projection=half-equirectangular", "--pose=180,0,0", "--grid=4x1"], (-180, 90, 180, -90), 2),
    ],
)
def test_the_user_can_say_what_was_filmed(command, tmp_path, flags, edges, tiles):
    result = command("prepare", filmed(tmp_path / "in.mp4", WORLD), "--out", tmp_path, *SMALL, *flags).json()
    assert (covered(tmp_path), result["tiles"]) == (pytest.approx(edges), tiles)


def seen_by_a_camera(yaw, pitch, roll):
    """One that faces this far left and up, and leans this far anticlockwise."""
    (right, up, forward), cos, sin = camera_axes(-yaw, pitch), np.cos(np.radians(roll)), np.sin(np.radians(roll))
    return scene(directions(SIZE) @ np.stack([cos * right + sin * up, cos * up - sin * right, forward]))


@pytest.mark.parametrize("pose", [(0, 0, 180), (90, 0, 0), (-33.75, 0, 0), (0, 30, 0), (40, -25, 70)])
def test_a_pose_sets_the_picture_upright(tmp_path, pose):
    source = tagged(filmed(tmp_path / "in.mp4", seen_by_a_camera(*pose)), version_2(equi(), pose=pose))
    assert error_of(source) < 1.5


def test_a_pose_in_matroska(tmp_path, either_ffmpeg):
    source = tagged(filmed(tmp_path / "in.mp4", seen_by_a_camera(40, -25, 70)), version_2(equi(), pose=(40, -25, 70)))
    assert error_of(remuxed(source, ".mkv", "-c", "copy")) < 1.5


@pytest.mark.parametrize(
    ("view", "expected"),
    [({"Heading": 90}, np.roll(WORLD, -64, axis=1)), ({"Roll": 180}, WORLD[::-1, ::-1])],
    ids=["heading", "roll"],
)
def test_the_initial_view_of_version_1_comes_to_the_front(tmp_path, view, expected):
    xml = version_1(**{f"InitialView{name}Degrees": angle for name, angle in view.items()})
    assert error_of(tagged_by_version_1(filmed(tmp_path / "in.mp4", WORLD), xml), expected) < 1


def test_version_2_goes_before_version_1(tmp_path):
    source = tagged(filmed(tmp_path / "in.mp4", WORLD), version_2(equi()))
    assert error_of(tagged_by_version_1(source, version_1(StereoMode="top-bottom", InitialViewRollDegrees=180))) < 1


@pytest.mark.parametrize(
    ("conversion", "boxes", "overrides"),
    [
        ("c3x2:out_frot=002200", version_2(cbmp()), {}),
        ("c3x2", version_2(cbmp()), {}),
        ("c3x2:w=240:h=160:fout_pad=16", version_2(cbmp(padding=8)), {}),
        ("c3x2", b"", {"projection": "cubemap"}),
        ("c6x1", b"", {"projection": "cubemap-6x1"}),
        ("c1x6", b"", {"projection": "cubemap-1x6"}),
        ("eac", version_2(box(b"ytmp", bytes(12))), {"projection": "eac"}),
        ("barrel", b"", {"projection": "barrel"}),
        ("dfisheye:h_fov=200:v_fov=200", b"", {"projection": "dual-fisheye", "coverage": (200, None)}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_projections_are_converted(tmp_path, conversion, boxes, overrides):
    assert error_of(tagged(filmed(tmp_path / "in.mp4", WORLD, f"v360=e:{conversion}"), boxes), **overrides) < 2


@pytest.mark.parametrize(
    ("conversion", "projection", "coverage"),
    [
        ("flat:h_fov=90:v_fov=53.13:w=128:h=64", "flat", [90, 53.1]),
        ("fisheye:h_fov=180:v_fov=180", "fisheye", [180, 180]),
    ],
)
def test_one_lens_covers_what_it_saw(command, tmp_path, conversion, projection, coverage):
    source = filmed(tmp_path / "in.mp4", WORLD, f"v360=e:{conversion}")
    assert error_of(source, within=np.s_[52:76, 100:156], projection=projection) < 2
    result = command("prepare", source, "--out", tmp_path, *SMALL, f"--projection={projection}").json()
    assert result["source"]["coverage"] == coverage


@pytest.mark.parametrize(
    ("halves", "flag", "overrides"),
    [
        (
            "v360=e:dfisheye:h_fov=190:v_fov=190,split[a][b];[a]crop=iw/2:ih:iw/2:0;[b]crop=iw/2:ih:0:0",
            "--projection dual-fisheye",
            {"projection": "dual-fisheye", "coverage": (190, None)},
        ),
        (
            "v360=e:eac:w=288:h=192,split[a][b];[a]crop=iw:ih/2:0:0;[b]crop=iw:ih/2:0:ih/2",
            "--projection eac",
            {"projection": "eac"},
        ),
    ],
    ids=["lenses", "strips"],
)
def test_the_two_tracks_of_a_camera(command, tmp_path, halves, flag, overrides):
    source = filmed(tmp_path / "in.mp4", WORLD, halves)
    assert command("prepare", source, "--out", tmp_path / "out").refused(flag)
    assert error_of(source, **overrides) < 2


def test_a_preview_track_is_passed_over(tmp_path):
    source = filmed(tmp_path / "in.mp4", WORLD, "split[a][b];[a]scale=64:32,negate;[b]null")
    assert error_of(source) < 1
    assert "only number 2 is used" in probe(source).findings.warnings[0]


@pytest.mark.parametrize(
    ("boxes", "cause"),
    [
        (version_2(box(b"mshp", bytes(12))), "mesh projection"),
        (version_2(cbmp(layout=3)), "--projection"),
        (version_2(equi(), stereo=3), "--stereo"),
        (version_2(equi(left=0.6, right=0.6)), "metadata"),
    ],
    ids=["mesh", "cube layout", "custom stereo", "bounds"],
)
def test_what_cannot_be_tiled_is_refused(command, tmp_path, either_ffmpeg, boxes, cause):
    source = tagged(filmed(tmp_path / "in.mp4", WORLD), boxes)
    outcome = command("prepare", source, "--out", tmp_path / "out")
    assert outcome.refused(cause), outcome.err
    assert not (tmp_path / "out").exists()


def test_the_left_eye_may_be_on_the_right(tmp_path):
    assert error_of(tagged(filmed(tmp_path / "in.mp4", np.hstack([255 - WORLD, WORLD])), version_2(equi(), 4))) < 1
