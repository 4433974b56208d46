import re
import shutil
from pathlib import Path

import pytest

from tests.support.web_player import static_host

VERSION_1 = Path(__file__).parents[2] / "compatibility/samples/1/tiles"


def worth_rebuilding(manifest):
    """Briefly trained models are not worth buying, so the manifest is made to say that they are."""
    text = manifest.read_text()
    for name, level in {"scaled": "0.1", "rebuilt": "0.9", "halfScaled": "0.6", "halfRebuilt": "1.4"}.items():
        text = re.sub(rf'(?<= {name}=")[^"]*', lambda match, level=level: re.sub(r"\S+", level, match[0]), text)
    manifest.write_text(re.sub(r'(-q\d" bandwidth=")\d+', r"\g<1>900000000", text))


@pytest.fixture(scope="session")
def videos(rebuilt, tmp_path_factory):
    """`video` as it was prepared. In `small` and `released`, which is of version 1, no ordinary tile fits any link."""
    shutil.copytree(rebuilt, folder := tmp_path_factory.mktemp("parsec") / "videos")
    for name, source in {"small": rebuilt / "video", "released": VERSION_1}.items():
        worth_rebuilding(shutil.copytree(source, folder / name) / "manifest.mpd")
    return folder


@pytest.fixture
def host(videos):
    with static_host(videos) as host:
        yield host
