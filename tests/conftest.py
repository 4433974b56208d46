import os
from functools import partial

from hypothesis import settings

from host_system.garbage_collection import collect_seldom
from media_prep import ffmpeg

_LONGEST_FIRST = (
    "end_to_end",
    "tile_player",
    "media_prep",
    "viewahead",
    "edge_app",
    "compatibility",
    "deploy",
    "nginx",
)

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")

# Tests know the observer by its name, on a machine of any size. Set it to run them with shards.
os.environ.setdefault("VIEWAHEAD_OBSERVERS", "1")

# Tying a child to its parent's life takes a full fork, which costs this large process 60 ms, thousands of times.
ffmpeg.running = partial(ffmpeg.running, orphan_signal=0)

pytest_plugins = [f"tests.support.{name}" for name in ("skips", "browser", "fixtures", "prepared", "public_data")]


def pytest_collection_modifyitems(items):
    """Starts the folders with long files first, so that no worker is still in one when the others have finished."""

    def rank(item):
        folder = item.nodeid.removeprefix("tests/").partition("/")[0]
        return _LONGEST_FIRST.index(folder) if folder in _LONGEST_FIRST else len(_LONGEST_FIRST)

    items.sort(key=rank)


def pytest_collection_finish():
    collect_seldom()
