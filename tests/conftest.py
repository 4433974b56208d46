import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")

# Tests know the observer by its name, on a machine of any size. Set it to run them with shards.
os.environ.setdefault("VIEWAHEAD_OBSERVERS", "1")

pytest_plugins = ["tests.support.browser", "tests.support.fixtures", "tests.support.prepared"]


@pytest.fixture(scope="session")
def data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the public data sets are not in ../shared/data")
    return folder
