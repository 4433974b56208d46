"""A clip prepared with the people in it, and played through the edge. Without the public data it is synthetic."""

import gzip
import json
from pathlib import Path

import pytest

from media_prep import ffmpeg
from tests.support.objects import turning_head
from tests.support.public_data import data_if_present
from tests.support.skips import needed
from tests.support.stack import running_edge
from tests.support.synthetic import footage, write_views
from tile_player.origin.delayed_origin import folder_handler
from tile_player.origin.origin_thread import OriginThread
from viewahead.cli import main

DASH_JS = Path(__file__).parents[2] / ".venv/dashjs/package/dist/modern/umd/dash.all.min.js"


def filmed_people(data, folder):
    """Writes the clip, and gives the flags that add its objects and audience."""
    ricoh = ffmpeg.reading(data / "video/ricoh_people_640x322_40s.mp4")
    sound = ["-f", "lavfi", "-i", "sine"]
    ffmpeg.output_of([*ricoh, *sound, "-t", "8", "-crf", "12", "-preset", "ultrafast", str(folder / "clip.mp4")])
    (folder / "views.csv").write_bytes(gzip.decompress((data / "wu2017/video1/views.csv.gz").read_bytes()))
    return [f"--model={data}/models/yolox_nano.onnx"]


def synthetic_people(folder):
    footage(folder / "clip.mp4", (640, 322), 30, 8, sound=True)
    (folder / "objects.csv").write_text("object,time,yaw,pitch\nwalker,0,0,0\nwalker,8,40,0\n")
    write_views(folder / "views.csv", [turning_head(5, number % 9, name=str(number)) for number in range(1, 45)])
    return [f"--objects={folder}/objects.csv"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("people"), data_if_present()
    flags = filmed_people(data, folder) if data else synthetic_people(folder)
    flags += [f"--views={folder}/views.csv", "--viewers=1-43"]
    assert main(["prepare", f"{folder}/clip.mp4", f"--out={folder}/video", *flags]) == 0
    return folder


@pytest.fixture(scope="module")
def edge(folder):
    with (
        OriginThread(folder_handler(folder), 0.08) as origin,
        running_edge(folder / "state", f"--origin={origin.url}", "--predictor=seaware") as running,
    ):
        yield running


def test_people_are_detected_in_the_ricoh_clip(data, folder):
    assert "person" in {
        each["label"] for each in json.loads((folder / "video/manifest.sfd.json").read_text())["objects"]
    }


def test_seaware_prefetches_with_the_side_files(command, folder, edge):
    views = ["--views", folder / "views.csv", "--viewers=44"]
    result = command("replay", f"{edge.url}/video/manifest.mpd", *views, "--json").json()
    assert result["hit_rate"] > 0.5
    assert edge.stats()["videos"][0]["side_files"] == "SFD and VOSM"


def test_ffmpegs_dash_reader_plays_a_tile(edge):
    flags = ["-i", f"{edge.url}/video/manifest.mpd", "-map", "0:v:26", "-pix_fmt", "gray", "-f", "rawvideo", "-"]
    assert len(ffmpeg.output_of(flags)) == 8 * 30 * 106 * 80


def test_dash_js_plays_a_tile_with_sound(page, folder, edge):
    (folder / "page.html").write_text("<video muted></video>")
    page.goto(f"{edge.url}/page.html")
    page.add_script_tag(path=needed(DASH_JS.exists() and DASH_JS, "dash.js"))
    page.evaluate(
        "dashjs.MediaPlayer().create().initialize(document.querySelector('video'), 'video/manifest.mpd', true)"
    )
    page.wait_for_function("document.querySelector('video').ended")
    played = page.eval_on_selector(
        "video", "v => [v.currentTime, v.getVideoPlaybackQuality().totalVideoFrames, v.webkitAudioDecodedByteCount]"
    )
    assert played[0] == pytest.approx(8, abs=0.1)
    assert played[1] >= 230
    assert played[2] > 0
