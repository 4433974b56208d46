import pytest

from media_prep import ffmpeg
from tiled_dash.system import programs


@pytest.fixture(params=["system", "bundled"])
def either_ffmpeg(request, monkeypatch):
    program = programs.find_program("ffmpeg", "auto" if request.param == "system" else "bundled")
    monkeypatch.setattr(ffmpeg, "program", lambda encoder="": program)
