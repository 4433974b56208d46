"""Neither Debian 12 nor conda-forge has Kvazaar or GPAC, so tests that need them run only where they are installed."""

import shutil
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from host_system import processes
from host_system.errors import ViewaheadError
from media_prep.annotation.side_files import tiled_video
from media_prep.encoding.plan import EncodingPlan
from media_prep.hevc_tiles.layout import level_of, with_hevc_tiles
from media_prep.manifest import build_manifest, serialized
from media_prep.source.video import probe
from tests.support.media import luma, make_video, prepared, worst_psnr
from tile_player.origin.delayed_origin import folder_handler
from tile_player.origin.origin_thread import OriginThread

needs_programs = pytest.mark.skipif(
    not all(map(shutil.which, ("kvazaar", "MP4Box", "gpac"))), reason="Kvazaar and GPAC are not installed"
)

# Neighbours differ in quality, and each changes it with every segment.
CHEQUERED = """
const asked = {};
dashin.new_group = () => {};
dashin.rate_adaptation = (index) => (index ? (index + (asked[index] = (asked[index] ?? 0) + 1)) % 2 : 0);
"""


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return make_video(tmp_path_factory.mktemp("clip") / "clip.mp4", "512x256", "10", 2)


def tiled(clip, size, grid, rate=30):
    source = replace(probe(clip), frame_rate=Fraction(rate))
    return with_hevc_tiles(EncodingPlan.for_source(source, size=size, codec="hevc-tiles"), *grid)


@pytest.mark.parametrize(
    ("size", "grid", "coded", "edges"),
    [
        ((3840, 1920), (6, 4), (3840, 1920), ([640, 1280, 1920, 2560, 3200], [448, 960, 1408])),
        ((644, 322), (2, 5), (640, 320), ([320], [64, 128, 192, 256])),
        ((624, 184), (9, 2), (624, 184), ([64, 128, 192, 256, 320, 384, 448, 512], [64])),
    ],
)
def test_tiles_are_whole_coding_tree_units(clip, size, grid, coded, edges):
    plan = tiled(clip, size, grid)
    areas = [tile.area for tile in plan.spans[0].tiles]
    assert plan.size == coded
    assert tuple(sorted({area[axis] for area in areas})[1:] for axis in (0, 1)) == edges


@pytest.mark.parametrize(
    ("size", "grid", "rate", "level"),
    [((3840, 1920), (6, 4), 60, "5.1"), ((3840, 1920), (6, 4), 90, "5.2"), ((3840, 1920), (12, 6), 30, "6")],
)
def test_the_level_is_no_higher_than_needed(clip, size, grid, rate, level):
    assert level_of(tiled(clip, size, grid, rate)) == level


def test_what_hevc_does_not_allow(clip, caplog):
    for size, grid, cause in [((640, 320), (6, 6), "at most 10x5"), ((16384, 8192), (6, 4), "no level")]:
        with pytest.raises(ViewaheadError, match=cause):
            tiled(clip, size, grid)
    tiled(clip, (1280, 640), (6, 4))
    assert "hardware decoders may refuse" in caplog.text


def test_the_manifest_is_like_that_of_mp4box(clip, check_schema, gpac_video, tmp_path):
    plan = tiled(clip, (1536, 768), (6, 4))
    for rendition in (renditions := plan.spans[0].renditions):
        (tmp_path / rendition.id).mkdir()
        (tmp_path / rendition.id / "init.mp4").symlink_to(gpac_video / "q42_dash_track1_init.mp4")
    file = tmp_path / "manifest.mpd"
    file.write_bytes(serialized(build_manifest(plan, tmp_path, {each.id: [1000] for each in renditions}, {})))

    ours, theirs = (tiled_video(each.read_bytes(), each) for each in (file, gpac_video / "tiled.mpd"))
    assert ours.tiled_periods[0].layout == theirs.tiled_periods[0].layout
    for words in ('codecs="hvc2.1.6.L186.80"', 'codecs="hvt1.1.6.L186.80"', "dependencyId=", "bitstreamSwitching="):
        assert file.read_text().count(words) == (gpac_video / "tiled.mpd").read_text().count(words)
    check_schema(file)


def test_missing_programs_and_other_flags_are_named_before_any_work(command, clip, tmp_path, monkeypatch):
    words = ["prepare", clip, "--out", tmp_path / "out", "--codec=hevc-tiles"]
    for flag in ("--live", "--layout=polar", "--super-resolution"):
        assert command(*words, flag).refused("does not go with")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert command(*words).refused("needs kvazaar (https://github.com/ultravideo/kvazaar) and MP4Box")
    assert not (tmp_path / "out").exists()


def test_an_encoder_that_fails_is_named(command, clip, tmp_path, monkeypatch):
    for name in ("kvazaar", "MP4Box"):  # the words of a release from before that option
        (tmp_path / name).write_text("#!/bin/sh\necho \"kvazaar: unrecognized option '--set-qp-in-cu'\" >&2; exit 1")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    outcome = command("prepare", clip, "--out", tmp_path / "out", "--codec=hevc-tiles", "--grid=2x2")
    assert (outcome.status, "kvazaar failed: kvazaar: unrecognized option" in outcome.err) == (1, True)
    assert not (tmp_path / "out/manifest.mpd").exists()


def played(url, options, folder, size):
    """What GPAC would hand its one decoder."""
    status, said = processes.run(
        ["gpac", "-p=0", "-i", f"{url}:gpac:{options}", "-o", "joined.hvc"], cwd=folder, timeout=60
    )
    assert status == 0, said
    return luma(folder / "joined.hvc", size)


@needs_programs
@pytest.mark.parametrize(("rate", "grid", "ladder"), [("24000/1001", "2x2", "40,20"), ("10", "1x2", "100k,1M")])
def test_gpac_joins_tiles_of_any_qualities_through_the_edge(command, start_edge, tmp_path, rate, grid, ladder):
    source = make_video(tmp_path / "clip.mp4", "520x264", rate, 3.5, sound=True)
    flags = ["--codec=hevc-tiles", f"--grid={grid}", f"--ladder={ladder}", "--jobs=2", "--json"]
    result = command("prepare", source, "--out", tmp_path / "video", *flags).json()
    (tmp_path / "chequered.js").write_text(CHEQUERED)
    with OriginThread(folder_handler(tmp_path / "video"), 0) as origin:
        url = f"{start_edge(f'--origin={origin.url}').url}/manifest.mpd"
        low, high, mixed = (
            played(url, options, tmp_path, result["size"])
            for options in ("algo=none:start_with=min_q", "algo=none:start_with=max_q", "algo=chequered.js")
        )

    original = luma(source, result["size"])
    assert len(mixed) == len(original)
    assert worst_psnr(high, original) > max(33, worst_psnr(low, original))
    frames, qualities = round(Fraction(rate)), []
    for ladder_of_tile in prepared(tmp_path / "video").tiled_periods[0].ladders:
        _, x, y, width, height, *_ = ladder_of_tile[0].representation.region
        for start in range(0, len(mixed), frames):
            part = np.s_[start : start + frames, y : y + height, x : x + width]
            qualities.append([np.array_equal(mixed[part], pure[part]) for pure in (low, high)])
    # Every tile of every segment is exactly that of one quality, and both occur.
    assert all(map(any, qualities))
    assert np.sum(qualities, axis=0).min() >= 3
