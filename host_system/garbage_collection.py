"""Making Python's collector of cycles look less often. At its usual rate its work grows faster than the catalogue."""

import gc


def collect_seldom() -> None:
    """To be called once a process has loaded its modules, which are then never looked at again."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
