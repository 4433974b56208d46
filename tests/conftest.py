import os
from functools import partial

from hypothesis import settings

from host_system.garbage_collection import collect_seldom
from media_prep import ffmpeg

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")

# Tests know the observer by its name, on a machine of any size. Set it to run them with shards.
os.environ.setdefault("VIEWAHEAD_OBSERVERS", "1")

# Tying a child to its parent's life takes a full fork, which costs this large process 60 ms, thousands of times.
ffmpeg.running = partial(ffmpeg.running, orphan_signal=0)

pytest_plugins = [f"tests.support.{name}" for name in ("skips", "browser", "fixtures", "prepared", "public_data")]


def pytest_collection_finish():
    collect_seldom()
