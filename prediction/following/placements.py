"""Where each Period of each version of a manifest lies among its video's segments."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from tiled_dash.video import Stage


class Placement(NamedTuple):
    key: str
    """The same for Periods whose tracks are the same."""
    shift: int = 0
    """Added to the Period's own steps, it gives the video's."""
    in_crowd: bool = True


class Placements:
    def __init__(self) -> None:
        self._placed: WeakKeyDictionary[Stage, Placement] = WeakKeyDictionary()
        self._last: tuple[Stage, Placement] | None = None

    def place(self, stage: Stage, placement: Placement) -> None:
        self._placed[stage], self._last = placement, None

    def of(self, stage: Stage) -> Placement:
        # Asked several times for each request, and nearly always of the same Period.
        if self._last is None or self._last[0] is not stage:
            self._last = stage, self._placed.get(stage) or Placement(stage.key)
        return self._last[1]
