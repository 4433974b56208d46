from typing import NamedTuple


class Caution(NamedTuple):
    """What a check gives if `serve` would work, but not as the operator may expect."""

    detail: str
