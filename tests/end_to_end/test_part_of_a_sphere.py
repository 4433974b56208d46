"""VR180 with ambisonic sound, prepared and played through the edge."""

import shutil

import numpy as np
import pytest

from media_prep import ffmpeg
from tests.support.media import prepared
from tests.support.spherical import directions, equi, filmed, sa3d, scene, tagged, version_2
from tests.support.stack import running_edge
from tests.support.web_player import VIEW, pixels, play, static_host, until
from tile_player import WEB_PLAYER
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import to_vector
from viewahead.cli import main


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vr180")
    shutil.copytree(WEB_PLAYER, folder / "player")
    eye = scene(directions((256, 256), (-90, 90)))
    still = ["-stream_loop", "-1", *ffmpeg.reading(filmed(folder / "still.mp4", np.hstack([eye, eye])))]
    sound = ["-f", "lavfi", "-i", "aevalsrc=0.1*sin(2000*t):c=4.0"]
    ffmpeg.output_of([*still, *sound, "-t", "4", "-c:v", "copy", str(clip := folder / "clip.mp4")])
    tagged(tagged(clip, version_2(equi(left=0.25, right=0.25), stereo=2)), sa3d(4), b"mp4a")
    flags = ["--grid=4x2", "--ladder=30,12", "--segment-duration=0.5"]
    assert main(["prepare", str(clip), f"--out={folder}/video", *flags]) == 0
    # The second viewer turns from what was filmed to what was not, and back.
    paths = {"still": [20] * 5, "away": [0, 180, 180, 180, 0]}
    rows = [f"{name},{time},{yaw},10" for name, yaws in paths.items() for time, yaw in enumerate(yaws)]
    (folder / "views.csv").write_text("\n".join(["viewer,time,yaw,pitch", *rows]))
    return folder


@pytest.fixture(scope="module")
def origin(folder):
    with static_host(folder) as host:
        yield host


@pytest.fixture(scope="module")
def edge(folder, origin):
    with running_edge(folder / "state", f"--origin={origin.url}") as running:
        yield running


def test_the_edge_prefetches_the_tiles_and_the_main_sound(command, folder, origin, edge):
    result = command("replay", f"{edge.url}/video/manifest.mpd", "--views", folder / "views.csv", "--json").json()
    assert result["hit_rate"] > 0.4
    sound = {call.split("/")[2] for call in origin.calls if call.startswith("/video/audio") and ".m4s" in call}
    assert sound == {"audio-stereo"}


def test_the_browser_shows_it_ahead_and_black_behind(page, edge):
    play(page, edge, "video", "paused&yaw=30&pitch=10")
    truth = (scene(to_vector(*Camera(30, 10).pixel_angles(VIEW))) - 16.0) * 255 / 219
    assert np.abs(pixels(page)[0] - truth).mean() < 3
    assert page.evaluate("() => player.video.periods[0].audio.initialization.url").endswith("/audio-stereo/init.mp4")
    page.evaluate("() => { player.head.yaw = 180; }")
    page.keyboard.press(" ")
    until(page, "player.shown.time > 1.2")
    assert pixels(page)[0].max() == 0


def test_an_optimal_layout_covers_only_what_was_filmed(command, folder, tmp_path):
    flags = ["--layout=optimal", "--views", folder / "views.csv", "--size=256x128", "--ladder=30", "--json"]
    command("prepare", folder / "clip.mp4", "--out", tmp_path, *flags).json()
    yaw, _, width, height = prepared(tmp_path).periods[0].layout.boxes
    assert (min(yaw - width / 2), max(yaw + width / 2), width @ height) == (-90, 90, 180 * 180)
