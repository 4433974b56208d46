from typing import NamedTuple


class CheckWarning(NamedTuple):
    """What a check gives if `serve` would work, but not as the operator may expect."""

    detail: str
