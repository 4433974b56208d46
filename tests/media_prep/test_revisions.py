import shutil
import time

import pytest

from media_prep import revisions
from tests.support.media import file_of, make_video, prepared
from viewahead.cli import main


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("revisions")
    clip = make_video(folder / "clip.mp4", "128x64", "5", 1)
    assert main(["prepare", str(clip), f"--out={folder}/video", "--grid=2x1", "--ladder=30"]) == 0
    return folder


@pytest.fixture
def out(first, tmp_path):
    return shutil.copytree(first / "video", tmp_path / "video")


@pytest.fixture
def prepare(command, first, out):
    return lambda *flags: command("prepare", first / "clip.mp4", "--out", out, "--grid=2x1", "--ladder=30", *flags)


def first_segment(out):
    return file_of(prepared(out).periods[0].tracks[0], 0)


def test_replaced_segments_stay_for_a_day_and_other_files_for_good(prepare, out, monkeypatch):
    original = first_segment(out)
    (notes := original.with_name("notes.txt")).write_text("mine")
    assert prepare("--republish", "--ladder=32").status == 0
    second = first_segment(out)
    assert original.exists()

    now = time.time
    monkeypatch.setattr(time, "time", lambda: now() + revisions.KEPT_SECONDS + 1)
    assert prepare("--republish", "--ladder=34").status == 0
    assert (original.exists(), second.exists(), notes.exists()) == (False, True, True)

    monkeypatch.setattr(time, "time", lambda: now() + 3 * revisions.KEPT_SECONDS)
    assert prepare("--republish", "--ladder=32").status == 0
    assert first_segment(out) == second
    assert second.exists()
    assert len(list(out.glob("revision-*"))) == 2


def test_only_force_undoes_a_revision_and_then_leaves_none(prepare, out):
    assert prepare("--republish", "--ladder=32").status == 0
    assert prepare().refused("--force")
    assert prepare("--force").status == 0
    assert first_segment(out).exists()
    assert list(out.glob("revision-*")) == []


def test_a_layout_that_would_cost_more_is_not_published(prepare, out, tmp_path):
    (views := tmp_path / "views.csv").write_text("viewer,time,yaw,pitch\n1,0,0,0\n1,1,0,0\n")
    published, flags = (out / "manifest.mpd").read_bytes(), ("--layout=optimal", "--views", views, "--ladder=10")
    assert prepare("--republish", *flags).refused("more than before")
    assert (out / "manifest.mpd").read_bytes() == published
    assert prepare("--republish", *flags, "--force").status == 0
    assert (out / "manifest.mpd").read_bytes() != published


def test_what_is_refused_before_any_work(prepare, command, out, tmp_path):
    assert prepare("--republish", "--out", tmp_path / "misspelt").refused("there is no")
    assert not (tmp_path / "misspelt").exists()
    assert prepare("--republish", "--live").refused("--live")
    other = make_video(tmp_path / "other.mp4", "128x64", "5", 4)
    assert command("prepare", other, "--out", out, "--grid=2x1", "--republish").refused("for the same video")
