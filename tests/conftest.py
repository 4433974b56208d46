import os
from functools import partial

from hypothesis import settings

from host_system.garbage_collection import collect_seldom
from host_system.programs import find_program
from media_prep import ffmpeg

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")

# Tests know the observer by its name, on a machine of any size. Set it to run them with shards.
os.environ.setdefault("VIEWAHEAD_OBSERVERS", "1")

# Tying a child to its parent's life takes a full fork, which costs this large process 60 ms, thousands of times.
ffmpeg.running = partial(ffmpeg.running, orphan_signal=0)

# Debian's FFmpeg takes ten times as long to load. It is run by `either_ffmpeg`, and by commands in their own processes.
ffmpeg.find_program = lambda name, source="bundled": find_program(name, source)

pytest_plugins = [f"tests.support.{name}" for name in ("skips", "browser", "fixtures", "prepared", "public_data")]


def pytest_collection_finish():
    collect_seldom()
