import json
import sys

import numpy as np
import pytest

from host_system import processes
from media_prep.progress import unreported
from media_prep.source.video import probe
from tests.support.media import make_video
from viewahead.demo import scene


def test_the_demo_on_the_users_own_video(tmp_path):
    flags = [f"--video={make_video(tmp_path / 'own.mp4', seconds=8)}", "--duration=7", "--listen=0", "--admin-listen=0"]
    status, said = processes.run([sys.executable, "-m", "viewahead", "demo", *flags, "--json"], timeout=120)
    summary = json.loads(said[said.index("{") :])
    assert (status, summary["failed_requests"]) == (0, 0)
    assert summary["hit_rate"] > summary["plain_hit_rate"]
    assert summary["extra_origin_ratio"] > 0
    assert "synthetic viewers: hit rate" in said


def test_the_live_demo(tmp_path):
    flags = [f"--video={make_video(tmp_path / 'own.mp4', '192x128', '10')}", "--listen=0", "--admin-listen=0"]
    command = [sys.executable, "-m", "viewahead", "demo", "--live", *flags, "--duration=5", "--json"]
    status, said = processes.run(command, timeout=120)
    summary = json.loads(said[said.index("{") :])
    assert (status, summary["failed_requests"]) == (0, 0)
    assert summary["counts"]["tile_requests"] >= 24
    assert "at the live edge and behind it" in said
    assert "/_viewahead/player/?manifest=/video/manifest.mpd" in said


@pytest.fixture
def renderings(tmp_path, monkeypatch):
    """A small stand-in for the scene. Lists each time that it was rendered."""
    rendered = []
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(scene, "SECONDS", 1)
    monkeypatch.setattr(
        scene, "render", lambda path, _: rendered.append(make_video(path, "192x128", str(scene.RATE), 1))
    )
    return rendered


def test_the_scene_is_rendered_and_tiled_once(command, tmp_path, renderings):
    for name in ("first", "second"):
        assert command("demo", "--save", tmp_path / name).status == 0
    first, second = (tmp_path / name / "video/t0-q0/1.m4s" for name in ("first", "second"))
    assert (len(renderings), first.stat().st_mtime_ns) == (1, second.stat().st_mtime_ns)

    (kept,) = (tmp_path / "cache").rglob("scene.mp4")
    kept.write_bytes(kept.read_bytes()[:500])
    assert (command("demo", "--save", tmp_path / "third").status, len(renderings)) == (0, 2)


def test_the_demo_needs_no_cache_folder(command, tmp_path, renderings):
    (tmp_path / "cache").write_text("a file")
    assert command("demo", "--save", tmp_path / "saved").status == 0
    assert (tmp_path / "saved/video/manifest.vosm.json").exists()


def test_the_scenes_tracks_say_where_its_balloons_are(tmp_path, monkeypatch):
    monkeypatch.setattr(scene, "SECONDS", 1)
    scene.render(tmp_path / "scene.mp4", unreported)
    (picture,) = probe(tmp_path / "scene.mp4").pictures(1, (360, 180))
    rows, columns = np.nonzero(picture[..., 0] > 2 * picture[..., 1].astype(int))
    yaw, pitch, *_ = scene.object_tracks()[0].boxes[0]
    assert np.hypot(columns.mean() - 180 - yaw, 90 - rows.mean() - pitch) < 4
