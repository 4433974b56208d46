"""Making Python's collector of cycles look less often. At its usual rate its work grows faster than the catalogue."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading_modules() -> Iterator[None]:
    """Imports make many objects and no garbage, so the collector would only slow down a process's start."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def collect_seldom() -> None:
    """To be called once a process has loaded its modules, which are then never looked at again."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
