"""Videos that take long to prepare, made once for all workers of a test run."""

import fcntl
import os
import shutil

import pytest

from tests.support.media import make_video
from tests.support.synthetic import footage
from tile_player import WEB_PLAYER
from viewahead.cli import main


def once(tmp_path_factory, name, make):
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base) / name
    folder.mkdir(exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "done").exists():
            make(folder)
            (folder / "done").touch()
    return folder


@pytest.fixture(scope="session")
def rebuilt(tmp_path_factory):
    """`clip.mp4`, and `video` with models. Neither the picture nor its tiles divide by the scale."""

    def make(folder):
        footage(folder / "clip.mp4", (640, 322), 10, 5)
        flags = ["--super-resolution", "--training-steps=60", "--ladder=34,22"]
        assert main(["prepare", str(folder / "clip.mp4"), f"--out={folder}/video", *flags]) == 0
        shutil.copytree(WEB_PLAYER, folder / "player")

    return once(tmp_path_factory, "rebuilt", make)


@pytest.fixture(scope="session")
def cubed(tmp_path_factory):
    """`clip.mp4`, and `video` as a cube map with blocks of 32 pixels: 12 s at 10 frames a second, of fine grain."""

    def make(folder):
        clip = make_video(folder / "clip.mp4", "1024x512", "10", 12, "-vf", "hue=s=0.3,noise=c0s=100,gblur=sigma=1")
        assert main(["prepare", str(clip), f"--out={folder}/video", "--layout=cubemap"]) == 0
        shutil.copytree(WEB_PLAYER, folder / "player")

    return once(tmp_path_factory, "cubed", make)
