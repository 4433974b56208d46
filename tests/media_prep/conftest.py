import pytest

from host_system import programs
from media_prep import ffmpeg


@pytest.fixture(params=["system", "bundled"])
def either_ffmpeg(request, monkeypatch):
    program = programs.find_program("ffmpeg", "auto" if request.param == "system" else "bundled")
    monkeypatch.setattr(ffmpeg, "program", lambda encoder="": program)
