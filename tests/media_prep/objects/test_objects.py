import os
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from media_prep.objects import default_model
from media_prep.objects.boxes import Detection, merged
from media_prep.objects.detection import SphereDetector
from media_prep.objects.tracker import Tracker
from media_prep.objects.yolox import Yolox
from tests.support.media import make_video, prepared
from tests.support.skips import is_ci
from tile_player.origin.delayed_origin import OriginResponse
from tiled_dash.geometry.sphere import wrap_yaw


def person(yaw, width=10, cut=False):
    return Detection(np.array([wrap_yaw(yaw), 0, width, 30.0]), "person", 0.9, cut)


def test_one_object_seen_on_both_sides_of_the_seam_is_one():
    assert len(merged([person(179), person(-179.5), person(150)])) == 2
    (whole,) = merged([person(170, 40, cut=True), person(-175, 40, cut=True)])
    assert whole.box.tolist() == [177.5, 0, 55, 30]


def test_tracks_survive_a_crossing_a_gap_and_the_seam():
    tracker = Tracker(0.5)
    for segment_index in range(14):
        seen = [person(140 + 6 * segment_index), person(-140 - 6 * segment_index)]
        tracker.add_frame(segment_index / 2, [] if segment_index == 9 else seen + [person(0)] * (segment_index == 3))
    assert [track.boxes[-1, 0] for track in tracker.tracks()] == [-142, 142]


def test_a_track_survives_a_change_of_label_and_keeps_the_commonest():
    tracker = Tracker(0.5)
    for frame, label in enumerate(["horse", "bear", "bear", "elephant", "bear"]):
        tracker.add_frame(frame / 2, [person(2 * frame)._replace(label=label), person(90)._replace(score=0.4)])
    assert [(track.label, len(track.time)) for track in tracker.tracks()] == [("bear", 5)]


def test_people_are_found_alike_when_the_seam_runs_through_one(data):
    detector = SphereDetector(Yolox(data / "models/yolox_nano.onnx"))
    picture = np.array(Image.open(data / "video/photo_taj_crowd_2048x1024.jpg").resize(detector.size))
    best = max((each for each in detector.detections(picture) if each.label == "person"), key=lambda each: each.score)
    turned = np.roll(picture, round((180 - best.box[0]) / 360 * detector.size[0]), axis=1)
    at_seam = [each for each in detector.detections(turned) if each.label == "person" and abs(each.box[0]) > 177]
    assert len(at_seam) == 1
    assert at_seam[0].box[1:] == pytest.approx(best.box[1:], abs=5)


def test_the_default_model_from_the_hub_finds_the_woman_in_red_across_the_seam_and_nothing_in_the_sky(data):
    try:
        detector = SphereDetector(default_model.detr_from_hub())
    except default_model.NoModelError as error:
        (pytest.fail if is_ci() else pytest.skip)(str(error))
    picture = np.array(Image.open(data / "video/photo_taj_crowd_2048x1024.jpg").resize(detector.size))
    found = detector.detections(np.roll(picture, round((180 - 107) / 360 * detector.size[0]), axis=1))
    (woman,) = [each for each in found if abs(each.box[0]) > 176 and each.box[3] > 20]
    assert (woman.label, woman.score > 0.95) == ("person", True)
    assert woman.box[1:] == pytest.approx([-22, 16, 39], abs=2)  # as measured on the photo
    assert max(each.box[1] for each in found) < 5


def test_without_the_hub_the_video_is_prepared_without_objects(site, tmp_path):
    site.serve("", OriginResponse(404, b""))
    hub = {"HF_ENDPOINT": site.origin.url + site.folder.rstrip("/"), "HF_HUB_CACHE": str(tmp_path / "hub")}
    words = ["prepare", make_video(tmp_path / "clip.mp4", seconds=1), f"--out={tmp_path}/out", "--grid=2x1", "--detect"]
    run = subprocess.run(
        [sys.executable, "-m", "viewahead", *words], env=os.environ | hub, capture_output=True, text=True
    )
    assert run.returncode == 0
    assert "facebook/detr-resnet-50 is not to be had" in run.stderr
    assert "Traceback" not in run.stderr
    assert any(default_model.REVISION in target for target in site.asked())


@pytest.fixture
def mirror(site, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("VIEWAHEAD_MODEL_URL", f"{site.origin.url}{site.folder}model.onnx")
    return site


def test_yolox_nano_is_downloaded_once_from_a_mirror(mirror, data):
    mirror.serve("model.onnx", (data / "models/yolox_nano.onnx").read_bytes())
    assert [type(default_model.default_model()) for _ in range(2)] == [Yolox] * 2
    assert mirror.asked() == ["model.onnx"]


def test_with_a_wrong_download_the_video_is_prepared_without_objects(mirror, command, tmp_path, caplog):
    clip = make_video(tmp_path / "clip.mp4", seconds=1)
    assert command("prepare", clip, "--out", tmp_path / "out", "--grid=2x1", "--detect", "--preview").status == 0
    assert "does not match its checksum; going on without objects" in caplog.text
    assert prepared(tmp_path / "out").manifest.sfd_url is None
    assert Image.open(tmp_path / "out/preview.png").size == (1600, 800)
    assert not (tmp_path / "cache").exists()
    assert command("prepare", clip, "--out", tmp_path / "other", "--model", clip).refused("not a YOLOX model")
