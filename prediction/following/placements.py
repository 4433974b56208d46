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

    def place(self, stage: Stage, placement: Placement) -> None:
        self._placed[stage] = placement

    def of(self, stage: Stage) -> Placement:
        return self._placed.get(stage) or Placement(stage.key)
