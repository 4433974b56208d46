import shutil
import subprocess

import pytest

from tests.support.prepared import once
from tests.tile_player.web.live_origins import packager_command
from tile_player import WEB_PLAYER


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    """100 seconds with sound, by FFmpeg's DASH muxer, in a folder named `video` beside a copy of the player."""

    def make(folder):
        (video := folder / "video").mkdir()
        subprocess.run(packager_command(video, "-t", "100", "-use_timeline", "0", pace=()), check=True)
        shutil.copytree(WEB_PLAYER, folder / "player")

    return once(tmp_path_factory, "recording", make) / "video"
