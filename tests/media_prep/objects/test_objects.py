import numpy as np
import pytest
from PIL import Image

from media_prep.objects import default_model
from media_prep.objects.boxes import Detection, merged
from media_prep.objects.detection import SphereDetector
from media_prep.objects.tracker import Tracker
from tests.support.media import make_video, prepared
from tiled_dash.geometry.sphere import wrap_yaw


def person(yaw, width=10, cut=False):
    return Detection(np.array([wrap_yaw(yaw), 0, width, 30.0]), "person", 0.9, cut)


def test_one_object_seen_on_both_sides_of_the_seam_is_one():
    assert len(merged([person(179), person(-179.5), person(150)])) == 2
    (whole,) = merged([person(170, 40, cut=True), person(-175, 40, cut=True)])
    assert whole.box.tolist() == [177.5, 0, 55, 30]


def test_tracks_survive_a_crossing_a_gap_and_the_seam():
    tracker = Tracker()
    for segment_index in range(14):
        seen = [person(140 + 6 * segment_index), person(-140 - 6 * segment_index)]
        tracker.add_frame(segment_index / 2, [] if segment_index == 9 else seen + [person(0)] * (segment_index == 3))
    assert [track.boxes[-1, 0] for track in tracker.tracks()] == [-142, 142]


def test_people_are_found_alike_when_the_seam_runs_through_one(data):
    detector = SphereDetector(data / "models/yolox_nano.onnx")
    picture = np.array(Image.open(data / "video/photo_taj_crowd_2048x1024.jpg").resize(detector.size))
    best = max((each for each in detector.detections(picture) if each.label == "person"), key=lambda each: each.score)
    turned = np.roll(picture, round((180 - best.box[0]) / 360 * detector.size[0]), axis=1)
    at_seam = [each for each in detector.detections(turned) if each.label == "person" and abs(each.box[0]) > 177]
    assert len(at_seam) == 1
    assert at_seam[0].box[1:] == pytest.approx(best.box[1:], abs=5)


@pytest.fixture
def mirror(site, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("VIEWAHEAD_MODEL_URL", f"{site.origin.url}{site.folder}model.onnx")
    return site


def test_the_default_model_is_downloaded_once(mirror, data):
    mirror.serve("model.onnx", content := (data / "models/yolox_nano.onnx").read_bytes())
    assert [default_model.default_model().read_bytes() for _ in range(2)] == [content] * 2
    assert mirror.asked() == ["model.onnx"]


def test_with_a_wrong_download_the_video_is_prepared_without_objects(mirror, command, tmp_path, caplog):
    clip = make_video(tmp_path / "clip.mp4", seconds=1)
    assert command("prepare", clip, "--out", tmp_path / "out", "--grid=2x1", "--detect", "--preview").status == 0
    assert "does not match its checksum; going on without objects" in caplog.text
    assert prepared(tmp_path / "out").manifest.sfd_url is None
    assert Image.open(tmp_path / "out/preview.png").size == (1600, 800)
    assert not (tmp_path / "cache").exists()
    assert command("prepare", clip, "--out", tmp_path / "other", "--model", clip).refused("not a YOLOX model")
