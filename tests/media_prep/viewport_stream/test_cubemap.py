import re
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from host_system.errors import ViewaheadError
from media_prep import ffmpeg
from prediction.viewport_stream.poses import Lstm, regression
from tests.support.media import file_of, make_video, prepared
from tests.support.synthetic import direction_chart
from tile_player.viewport_stream.drawing import view_of_stream, view_of_strip
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import wrap_yaw
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.pictures import decoded_luma, psnr
from tiled_dash.video import INITIALIZATION
from viewport_stream.cube import CubeMap


def first_frame(track):
    return decoded_luma(*(file_of(track, segment_index).read_bytes() for segment_index in (INITIALIZATION, 0)))[0]


def test_quarter_faces_and_a_panorama_as_dash(cubed, check_schema):
    cube = CubeMap.of(prepared(cubed / "video"))
    assert (cube.block, cube.frames, cube.packed_size) == (32, 120, (480, 320))
    assert [first_frame(track).shape for track in (*cube.tiles, cube.panorama)] == [(160, 160)] * 24 + [(128, 256)]
    assert [tile.representation.id for tile in cube.tiles] == [f"cube{number}" for number in range(24)]
    check_schema(cubed / "video/manifest.mpd")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [('"2,7"', '"3,7"', "later version than 2"), ('"2,7"', '"2,8"', "24 tiles of 5×5")],
)
def test_a_cube_map_that_cannot_be_read(cubed, tmp_path, old, new, cause):
    (tmp_path / "manifest.mpd").write_text((cubed / "video/manifest.mpd").read_text().replace(old, new, 1))
    with pytest.raises(ViewaheadError, match=cause):
        CubeMap.of(prepared(tmp_path))


def test_only_the_cube_gives_up_bytes_to_decode_faster(cubed):
    cube, coders = CubeMap.of(prepared(cubed / "video")), []
    for track in (cube.tiles[0], cube.tiles[-1], cube.panorama):
        header = ffmpeg.reading(file_of(track, INITIALIZATION))
        with ffmpeg.running([*header, "-c", "copy", "-bsf:v", "trace_headers", "-f", "null", "-"], level="info") as run:
            run.child.wait()
            coders.append(re.search(r"entropy_coding_mode_flag.*= (\d)", run.messages())[1])
    assert coders == ["0", "0", "1"]  # 1 is CABAC


def test_every_face_shows_what_lies_that_way(tmp_path, command):
    chart = direction_chart((256, 128))
    chart.resize((1024, 512), Image.Resampling.BICUBIC).save(tmp_path / "chart.png")
    flags = [
        "-t",
        "0.08",
        "-pix_fmt",
        "yuv420p",
        "-crf",
        "4",
        "-preset",
        "ultrafast",
        str(clip := tmp_path / "chart.mp4"),
    ]
    ffmpeg.output_of(["-loop", "1", *ffmpeg.reading(tmp_path / "chart.png"), *flags])
    command("prepare", clip, "--out", tmp_path / "out", "--layout=cubemap", "--ladder=10", "--json").json()
    cube = CubeMap.of(prepared(tmp_path / "out"))
    strip = np.block([[first_frame(tile) for tile in cube.tiles[at : at + 2]] for at in range(0, 24, 2)])
    for yaw, pitch in [(0, 0), (90, 0), (180, 0), (-90, 0), (20, 90), (20, -90), (135, 35)]:
        rays = Camera(yaw, pitch).pixel_rays((120, 100))
        assert psnr(view_of_strip(strip, rays), view_of_stream(first_frame(cube.panorama), None, None, rays)) > 30


def swaying(viewer, time=np.arange(0, 30, 0.02)):  # noqa: B008
    """To and fro across the seam."""
    return HeadTrace(viewer, time, wrap_yaw(180 + 30 * np.sin(3 * time + viewer)), 10 * np.cos(2 * time + viewer))


def test_the_lstm_learns_its_audience_across_the_seam_and_runs_without_pytorch(tmp_path, command):
    rows = [
        (n, *each) for n in range(4) for each in zip(swaying(n).time, swaying(n).yaw, swaying(n).pitch, strict=True)
    ]
    np.savetxt(views := tmp_path / "views.csv", rows, "%.3f", ",", header="viewer,time,yaw,pitch", comments="")
    clip = make_video(tmp_path / "clip.mp4", "256x128", "5", 1)
    flags = ["--layout=cubemap", "--views", views, "--training-steps=250", "--json"]
    command("prepare", clip, "--out", tmp_path / "out", *flags).json()
    file = tmp_path / "out/manifest.pose.json"
    assert prepared(tmp_path / "out").manifest.pose_model_url == file.as_uri()
    assert file.stat().st_size < 500_000
    newcomer, moments = swaying(7.5), np.arange(1, 25, 0.13)
    learned, linear = (
        np.abs(wrap_yaw(predict(newcomer, moments, 0.35)[0] - newcomer.at(moments + 0.35)[0]))
        for predict in (Lstm.from_bytes(file.read_bytes()), regression)
    )
    assert learned.max() < 3 < linear.mean()
    assert linear.max() < 25
    imports = "import sys, edge_app.viewport_stream.session; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", imports]).returncode == 0
    with pytest.raises(ViewaheadError, match="damaged"):
        Lstm.from_bytes(file.read_bytes().replace(b'"turn_biases":[', b'"turn_biases":[1,'))


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--super-resolution", "has none"),
        ("--ladder=30,26,22", "two qualities"),
        ("--views", "60 s"),
        ("--training-steps=9", "and --views"),
    ],
)
def test_what_does_not_go_with_a_cube_map(cubed, tmp_path, command, flag, cause):
    (views := tmp_path / "views.csv").write_text("time,yaw,pitch\n0,10,0\n5,50,20\n")
    flags = [flag, views] if flag == "--views" else [flag]
    assert command("prepare", cubed / "clip.mp4", "--out", tmp_path / "out", "--layout=cubemap", *flags).refused(cause)
