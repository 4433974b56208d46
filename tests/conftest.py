import os

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")

# Tests know the observer by its name, on a machine of any size. Set it to run them with shards.
os.environ.setdefault("VIEWAHEAD_OBSERVERS", "1")

pytest_plugins = [f"tests.support.{name}" for name in ("skips", "browser", "fixtures", "prepared", "public_data")]
